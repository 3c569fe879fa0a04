// Reports OpenCode's events to hb-ack in the form of Claude Code's hooks, and keeps a transcript of prompts, replies and tokens.

import { execFile } from "node:child_process";
import { appendFileSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";

interface Part {
  id: string;
  type: string;
  text?: string;
  messageID?: string;
  synthetic?: boolean;
  tool?: string;
  tokens?: unknown;
  state?: { status: string; input?: unknown; output?: string; error?: string; metadata?: { exit?: number | null } };
}

interface Properties {
  sessionID?: string;
  id?: string;
  requestID?: string;
  model?: { providerID: string; modelID: string };
  part?: Part;
  delta?: string;
  status?: { type: string; attempt?: number; message?: string; next?: number };
  error?: { name: string; data?: { statusCode?: number; message?: string; responseBody?: string } };
  info?: { role?: string; finish?: string; error?: unknown; summary?: unknown; tokens?: { total?: number } };
}

interface Client {
  session: { get(request: { path: { id: string } }): Promise<{ data?: { parentID?: string } }> };
}

/** One turn of the conversation, as far as it has come. */
interface Turn {
  texts: Map<string, string>;
  openCalls: Set<string>;
  /** Each open question, with the conversation or the subagent that has asked it. */
  questions: Map<string | undefined, string | undefined>;
  /** The end of the thoughts and words of the model's present reply. */
  streamed: string;
  hasCalled?: boolean;
  /** Of the model's present reply. */
  step?: "open" | "called" | "over with no call";
  /** Why the model's last message ended, unless that was an error, an interrupt or a summary. */
  finish?: string;
  isRetrying?: boolean;
  failure?: string;
  tokens?: number;
}

type Payload = Record<string, unknown>;

const PROGRESS_EVERY_MS = 2000;
// Room for a dozen rounds of some paragraphs.
const STREAM_KEPT = 24_000;
// Fewer and shorter retries are common, and pass by themselves.
const TRIES_OF_A_HOLD = 3;
const WAIT_OF_A_HOLD_MS = 60_000;
const CUT_SHORT = ["length", "content-filter", "error"];
const LARGEST_TRANSCRIPT = 8 << 20;
const KEPT_FOR_MS = 30 * 86_400_000;
const { HB_OPENCODE_HOOK: hbAck, HB_TRANSCRIPTS: folder } = process.env;

const transcriptOf = (session: string): string => `${folder}/${session}.jsonl`;

// On stdin, because arguments show in the list of processes.
function hook(payload: Payload): Promise<void> {
  return new Promise((done) => {
    const { stdin } = execFile(hbAck ?? "hb-ack", ["--hook"], { timeout: 5000 }, () => done());
    stdin?.on("error", () => {});
    stdin?.end(JSON.stringify(payload));
  });
}

function write(session: string, line: Payload): void {
  const file = transcriptOf(session);
  try {
    mkdirSync(`${folder}`, { recursive: true, mode: 0o700 });
    if (!existsSync(file)) forgetOldTranscripts();
    else if ("prompt" in line && statSync(file).size > LARGEST_TRANSCRIPT) renameSync(file, `${file}.1`);
    appendFileSync(file, `${JSON.stringify({ timestamp: new Date().toISOString(), ...line })}\n`, { mode: 0o600 });
  } catch {
    // A full disk must not cost the beat.
  }
}

function forgetOldTranscripts(): void {
  const files = readdirSync(`${folder}`).map((name) => `${folder}/${name}`);
  files.filter((file) => Date.now() - statSync(file).mtimeMs > KEPT_FOR_MS).forEach((file) => rmSync(file));
}

class Reporter {
  servers: string[] = [];
  contextWindow?: number;
  /** That of the last prompt. */
  model?: string;
  private session?: string;
  private turn?: Turn;
  private lastProgress = 0;
  private roots = new Map<string, string>();
  private queue = Promise.resolve();

  constructor(private client: Client) {}

  /** In order, and without making the agent wait. `work` is told whether a subagent is speaking. */
  later(session: string | undefined, work: (root: string, isSubagent: boolean) => Promise<void>): void {
    if (session === undefined) return;
    const run = async (): Promise<void> => {
      const root = await this.rootOf(session);
      await work(root, root !== session);
    };
    this.queue = this.queue.then(run).catch(() => {});
  }

  private async rootOf(session: string): Promise<string> {
    if (!this.roots.has(session)) {
      const parent = (await this.client.session.get({ path: { id: session } })).data?.parentID;
      this.roots.set(session, parent === undefined ? session : await this.rootOf(parent));
    }
    return this.roots.get(session) ?? session;
  }

  private send(name: string, more: Payload = {}): Promise<void> {
    const context_window = { context_window_size: this.contextWindow };
    const about = { session_id: this.session, transcript_path: transcriptOf(`${this.session}`), context_window };
    return hook({ hook_event_name: name, ...about, ...more });
  }

  async begin(session: string, prompt?: string): Promise<void> {
    if (prompt !== undefined) write(session, { prompt });
    if (session !== this.session) {
      [this.session, this.turn] = [session, undefined];
      await this.send("SessionStart");
    }
    this.turn ??= { texts: new Map(), openCalls: new Set(), questions: new Map(), streamed: "" };
    await this.send("UserPromptSubmit", { model: this.model });
  }

  async hear(type: string, event: Properties, session: string, isSubagent: boolean): Promise<void> {
    // A compaction or a shell command makes it busy with no message.
    if (event.status?.type === "busy" && this.turn === undefined && !isSubagent) await this.begin(session);
    const turn = this.turn;
    // A fork copies the old steps with no turn open, and they cost nothing.
    if (event.part?.type === "step-finish" && session === this.session && (turn !== undefined || isSubagent)) {
      write(session, { id: event.part.id, usage: event.part.tokens });
    }
    if (turn === undefined || session !== this.session) return;
    if (event.status !== undefined) return this.retry(turn, event.status);
    if (type === "message.part.delta") return this.progress(turn, isSubagent ? undefined : event.delta);
    if (/^(permission|question)\./.test(type) || (type === "session.idle" && isSubagent)) {
      return this.followQuestions(turn, type, event);
    }
    if (event.part?.type === "tool") return this.call(turn, event.part, isSubagent);
    if (isSubagent) return;
    if (event.part?.type === "step-start") return this.beginStep(turn);
    if (event.part?.type === "step-finish" && turn.step === "open") turn.step = "over with no call";
    if (event.part?.type === "text") turn.texts.set(event.part.id, event.part.text ?? "");
    if (event.info?.role === "assistant") {
      const { finish, error, summary, tokens } = event.info;
      turn.finish = error || summary ? undefined : finish;
      turn.tokens = tokens?.total;
      if (finish !== undefined && !error) turn.failure = undefined;
    }
    if (event.error !== undefined && event.error.name !== "MessageAbortedError") {
      const { name, data } = event.error;
      const isFull = name === "ContextOverflowError";
      // Only the body has the API's own code.
      const parts = [data?.statusCode, name, data?.message, data?.responseBody].map((part) => `${part ?? ""}`);
      turn.failure = isFull ? "context window" : parts.map((part) => part.slice(0, 400)).join(" ");
    }
    if (type === "session.idle") return this.end(turn, session);
  }

  /** No dialog is drawn for a subagent's own subagent, so only this tells that it waits. */
  private async followQuestions({ questions }: Turn, type: string, event: Properties): Promise<void> {
    if (type.endsWith(".asked")) {
      questions.set(event.id, event.sessionID);
      return this.send("Question");
    }
    const hadAny = questions.size > 0;
    for (const [id, asker] of questions) {
      if (type === "session.idle" ? asker === event.sessionID : id === event.requestID) questions.delete(id);
    }
    if (hadAny && questions.size === 0) await this.send("Answer");
  }

  private async beginStep(turn: Turn): Promise<void> {
    const isAskedAgain = turn.step === "over with no call";
    [turn.step, turn.streamed] = ["open", ""];
    turn.texts.clear();
    if (isAskedAgain) await this.send("SentBack");
  }

  /** Subagents stream side by side, so their words are left out. */
  private async progress(turn: Turn, words?: string): Promise<void> {
    turn.streamed = words === undefined ? "" : (turn.streamed + words).slice(-STREAM_KEPT);
    if (performance.now() - this.lastProgress < PROGRESS_EVERY_MS) return;
    this.lastProgress = performance.now();
    await this.send("Progress", { streamed: turn.streamed });
  }

  private async retry(turn: Turn, status: NonNullable<Properties["status"]>): Promise<void> {
    const { type, attempt = 0, message = "", next = 0 } = status;
    const wasRetrying = turn.isRetrying;
    turn.isRetrying = type === "retry" && (attempt >= TRIES_OF_A_HOLD || next - Date.now() >= WAIT_OF_A_HOLD_MS);
    if (turn.isRetrying) return this.send("Retry", { error_details: message.slice(0, 300) });
    // The next try is under way, and may hang like any other.
    if (wasRetrying && type === "busy") return this.send("Progress");
  }

  private async call(turn: Turn, { id, tool = "", state }: Part, isSubagent: boolean): Promise<void> {
    [turn.hasCalled, turn.step] = [true, "called"];
    // A subagent speaks for itself, so its call must not excuse its silence.
    if (tool === "task" || state === undefined || state.status === "pending") return;
    const call = { tool_use_id: id, agent_id: isSubagent ? "subagent" : undefined };
    if (state.status === "running" && !turn.openCalls.has(id)) {
      turn.openCalls.add(id);
      const isServers = this.servers.some((server) => tool.startsWith(`${server}_`));
      await this.send("PreToolUse", { ...call, tool_name: isServers ? `mcp__${tool}` : tool, tool_input: state.input });
    } else if (state.status !== "running" && turn.openCalls.delete(id)) {
      // A command that fails still counts as completed.
      const { output, error = output, metadata: { exit = 0 } = {} } = state;
      if (state.status === "error" || exit !== 0) await this.send("PostToolUseFailure", { ...call, error });
      else await this.send("PostToolUse", { ...call, tool_response: output });
    }
  }

  private end({ finish, hasCalled, failure, texts, tokens }: Turn, session: string): Promise<void> {
    this.turn = undefined;
    const reply = [...texts.values()].join("\n");
    // A permission that is refused ends the turn at its call.
    const wasStopped = finish === undefined || finish === "tool-calls";
    // A call may be the model's whole answer.
    const hasAnswered = reply.trim() !== "" || (finish === "stop" && hasCalled);
    const hasEndedWell = !wasStopped && hasAnswered && !CUT_SHORT.includes(finish);
    write(session, { reply: hasEndedWell ? reply : null, tokens });
    if (hasEndedWell) return this.send("Stop");
    if (wasStopped && failure === undefined) return this.send("Interrupt");
    return this.send("StopFailure", { error_details: failure });
  }
}

export default async function ({ client }: { client: Client }): Promise<Payload> {
  const reporter = new Reporter(client);
  // Another plugin may yet throw a message away, so it is a prompt only once OpenCode has stored it.
  const offered = new Map<string, { prompt: string; model?: string }>();
  return {
    config: async (config: { mcp?: Payload }): Promise<void> => {
      reporter.servers = Object.keys(config.mcp ?? {}).map((name) => name.replace(/[^\w-]/g, "_"));
    },
    "chat.params": async (call: { agent: string; model: { limit?: { context?: number } } }): Promise<void> => {
      if (call.agent !== "title") reporter.contextWindow = call.model.limit?.context || undefined;
    },
    "chat.message": async ({ model }: Properties, { message, parts }: { message: { id: string }; parts: Part[] }): Promise<void> => {
      const prompt = parts.flatMap((part) => (part.type === "text" && !part.synthetic ? [part.text] : [])).join("\n");
      offered.set(message.id, { prompt, model: model && `${model.providerID}/${model.modelID}` });
    },
    event: async ({ event }: { event: { type: string; properties: Properties } }): Promise<void> => {
      const { type, properties } = event;
      const id = `${properties.part?.messageID}`;
      const stored = offered.get(id);
      offered.delete(id);
      reporter.later(stored && properties.sessionID, async (root, isSubagent) => {
        if (isSubagent) return;
        reporter.model = stored?.model;
        await reporter.begin(root, stored?.prompt);
      });
      reporter.later(properties.sessionID, (root, isSubagent) => reporter.hear(type, properties, root, isSubagent));
    },
  };
}
