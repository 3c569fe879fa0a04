// Reports pi's events to hb-ack in the form of Claude Code's hooks. hb-ack stores none of their text.

import { execFile } from "node:child_process";

interface Message {
  role: string;
  content?: { type: string; text?: string }[];
  stopReason?: string;
  errorMessage?: string;
}

interface PiEvent {
  toolCallId?: string;
  toolName?: string;
  args?: unknown;
  result?: { content?: unknown };
  isError?: boolean;
  messages?: Message[];
  reason?: string;
  errorMessage?: string;
  assistantMessageEvent?: { type: string; delta?: string };
}

interface Context {
  sessionManager: { getSessionId(): string; getSessionFile(): string | undefined };
  model?: { provider: string; id: string; contextWindow?: number };
}

interface Pi {
  on(name: string, handler: (event: PiEvent, context: Context) => Promise<void>): void;
}

const PROGRESS_EVERY_MS = 2000;
// Room for a dozen rounds of some paragraphs.
const STREAM_KEPT = 24_000;

type Payload = Record<string, unknown>;

function endOfCall(event: PiEvent): Payload {
  const call = { tool_use_id: event.toolCallId };
  if (event.isError) return { ...call, hook_event_name: "PostToolUseFailure", error: event.result?.content };
  return { ...call, hook_event_name: "PostToolUse", tool_response: event.result?.content };
}

// On stdin, because arguments show in the list of processes. A watchdog that fails must not disturb the agent.
function hook(payload: Payload): Promise<void> {
  return new Promise((done) => {
    const { stdin } = execFile("hb-ack", ["--hook"], { timeout: 5000 }, () => done());
    stdin?.on("error", () => {});
    stdin?.end(JSON.stringify(payload));
  });
}

// A tool may end the turn itself, and a call may be the model's whole answer.
function hasEndedWell({ stopReason, content = [] }: Message, hasCalled: boolean): boolean {
  if (stopReason === "toolUse") return content.some((block) => block.type === "toolCall");
  return stopReason === "stop" && (hasCalled || content.some((block) => block.text?.trim()));
}

function endOfTurn(event: PiEvent, hasCalled: boolean): Payload {
  const last = event.messages?.filter((message) => message.role === "assistant").pop();
  if (last === undefined || last.stopReason === "aborted") return { hook_event_name: "Interrupt" };
  if (hasEndedWell(last, hasCalled)) return { hook_event_name: "Stop" };
  return { hook_event_name: "StopFailure", error_details: (last.errorMessage ?? "").slice(0, 1000) };
}

export default function (pi: Pi): void {
  const send = (payload: Payload, context: Context): Promise<void> =>
    hook({
      session_id: context.sessionManager.getSessionId(),
      transcript_path: context.sessionManager.getSessionFile(),
      context_window: { context_window_size: context.model?.contextWindow },
      model: context.model && `${context.model.provider}/${context.model.id}`,
      ...payload,
    });
  const report = (name: string, payload: (event: PiEvent) => Payload): void =>
    pi.on(name, (event, context) => send(payload(event), context));
  report("session_start", () => ({ hook_event_name: "SessionStart" }));
  // Older versions fire this in place of a second session_start.
  report("session_switch", () => ({ hook_event_name: "SessionStart" }));
  report("agent_start", () => ({ hook_event_name: "UserPromptSubmit" }));
  report("tool_execution_start", (event) => ({
    hook_event_name: "PreToolUse",
    tool_use_id: event.toolCallId,
    tool_name: event.toolName,
    tool_input: event.args,
  }));
  // Kept across pi's own retries, each of which starts the agent anew.
  let hasCalled = false;
  pi.on("before_agent_start", async () => void (hasCalled = false));
  report("tool_execution_end", (event) => {
    hasCalled = true;
    return endOfCall(event);
  });
  report("agent_end", (event) => endOfTurn(event, hasCalled));
  // A full context ends the turn first, and is compacted then. It is lost only if no later compaction could work.
  pi.on("session_before_compact", async ({ reason }, context) => {
    if (reason === "overflow") await send({ hook_event_name: "PreCompact" }, context);
  });
  pi.on("session_compact_failed", async ({ reason, errorMessage }, context) => {
    if (reason !== "overflow") return;
    const failure = { hook_event_name: "StopFailure", error_details: `compaction failed: ${errorMessage}`.slice(0, 1000) };
    await send(errorMessage === undefined ? { hook_event_name: "Interrupt" } : failure, context);
  });

  let [lastProgress, streamed] = [0, ""];
  const progress = async ({ assistantMessageEvent: update }: PiEvent, context: Context): Promise<void> => {
    if (update !== undefined) {
      // A call's arguments may rightly repeat themselves, as a file of data does.
      const isProse = update.type === "text_delta" || update.type === "thinking_delta";
      streamed = isProse ? (streamed + update.delta).slice(-STREAM_KEPT) : "";
    }
    if (performance.now() - lastProgress < PROGRESS_EVERY_MS) return;
    lastProgress = performance.now();
    await send({ hook_event_name: "Progress", streamed }, context);
  };
  pi.on("message_start", async () => void (streamed = ""));
  pi.on("message_update", progress);
  pi.on("provider_stream_event", progress);
}
