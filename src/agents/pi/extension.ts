// Reports pi's events to hb-ack in the form of Claude Code's hooks. Prompts and tool output stay here.

interface Message {
  role: string;
  stopReason?: string;
  errorMessage?: string;
}

interface PiEvent {
  toolCallId?: string;
  toolName?: string;
  messages?: Message[];
}

interface Context {
  sessionManager: { getSessionId(): string; getSessionFile(): string | undefined };
  model?: { contextWindow?: number };
}

interface Pi {
  on(name: string, handler: (event: PiEvent, context: Context) => Promise<void>): void;
  exec(command: string, args: string[], options: { timeout: number }): Promise<unknown>;
}

const PROGRESS_EVERY_MS = 2000;

type Payload = Record<string, string | undefined>;

function endOfTurn(event: PiEvent): Payload {
  const last = event.messages?.filter((message) => message.role === "assistant").pop();
  if (last === undefined || last.stopReason === "aborted") return { hook_event_name: "Interrupt" };
  if (last.stopReason !== "error") return { hook_event_name: "Stop" };
  return { hook_event_name: "StopFailure", error_details: (last.errorMessage ?? "").slice(0, 300) };
}

export default function (pi: Pi): void {
  const send = async (payload: Payload, context: Context): Promise<void> => {
    const whole = {
      session_id: context.sessionManager.getSessionId(),
      transcript_path: context.sessionManager.getSessionFile(),
      context_window: { context_window_size: context.model?.contextWindow },
      ...payload,
    };
    // A watchdog that cannot be reached must not disturb the agent.
    await pi.exec("hb-ack", ["--hook", "--", JSON.stringify(whole)], { timeout: 5000 }).catch(() => {});
  };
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
  }));
  report("tool_execution_end", (event) => ({ hook_event_name: "PostToolUse", tool_use_id: event.toolCallId }));
  report("agent_end", endOfTurn);

  let lastProgress = 0;
  pi.on("message_update", async (_, context) => {
    if (performance.now() - lastProgress < PROGRESS_EVERY_MS) return;
    lastProgress = performance.now();
    await send({ hook_event_name: "Progress" }, context);
  });
}
