"""A model API on loopback that answers, hangs, calls a tool or fails, as the drill tells it to.

It speaks the streamed forms of Anthropic's Messages and OpenAI's Responses.
"""

import itertools
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

Json = dict[str, Any]

# mode: (HTTP status, Anthropic's error type, OpenAI's error code, message)
FAILURES = {
    "limit": (429, "rate_limit_error", "usage_limit_reached", "The usage limit has been reached"),
    "logged-out": (401, "authentication_error", "invalid_api_key", "invalid x-api-key"),
    "full": (400, "invalid_request_error", "context_length_exceeded",
             "prompt is too long: 250000 tokens > 200000 maximum"),
    "down": (529, "overloaded_error", "server_is_overloaded", "Overloaded"),
}
SERIAL = itertools.count(1)


class MockModel(ThreadingHTTPServer):
    """`mode` is "ok", "hang", "tool", "ask" (a tool that needs permission) or a key of FAILURES."""

    daemon_threads = True

    def __init__(self, port: int = 0) -> None:
        super().__init__(("127.0.0.1", port), Exchange)
        self.mode = "ok"
        self.argument = ""
        self.prompts: list[str] = []
        self.changed = threading.Condition()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def behave(self, mode: str, argument: str = "") -> None:
        """`argument` is the reply under "ok", and the shell command under "tool" and "ask"."""
        with self.changed:
            self.mode, self.argument = mode, argument
            self.changed.notify_all()

    def handle_error(self, request: object, client_address: object) -> None:
        """Agents hang up when they are interrupted or restarted, which is the point."""


def latest(conversation: list[Json]) -> Json:
    """The newest item that is not a note of the agent's own."""
    return [item for item in conversation if item.get("role") not in ("system", "developer")][-1]


def anthropic_events(request: Json, mode: str, argument: str) -> list[Json]:
    shells = [tool["name"] for tool in request.get("tools", []) if tool["name"].lower() == "bash"]
    calls = mode != "ok" and bool(shells) and "tool_result" not in json.dumps(latest(request["messages"]))
    opening: Json = {"type": "text", "text": ""}
    content: Json = {"type": "text_delta", "text": (mode == "ok" and argument) or "Finished."}
    if calls:
        opening = {"type": "tool_use", "id": f"toolu_{next(SERIAL)}", "name": shells[0], "input": {}}
        content = {"type": "input_json_delta", "partial_json": json.dumps({"command": argument})}
    usage = {"input_tokens": 12, "output_tokens": 3}
    return [
        {"type": "message_start", "message": {"id": f"msg_{next(SERIAL)}", "type": "message", "role": "assistant",
                                              "model": request["model"], "content": [], "usage": usage}},
        {"type": "content_block_start", "index": 0, "content_block": opening},
        {"type": "content_block_delta", "index": 0, "delta": content},
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": "tool_use" if calls else "end_turn"}, "usage": usage},
        {"type": "message_stop"},
    ]


def openai_item(request: Json, mode: str, argument: str) -> Json:
    def call(name: str, arguments: Json) -> Json:
        return {"type": "function_call", "call_id": f"call_{next(SERIAL)}", "name": name,
                "arguments": json.dumps(arguments)}

    last = latest(request["input"])
    if mode != "ok" and request.get("tools") and last.get("type") != "function_call_output":
        escalate = {"sandbox_permissions": "require_escalated", "justification": "May I?"} if mode == "ask" else {}
        return call("exec_command", {"cmd": argument, **escalate})
    # Codex hands a slow command back as a session, which the model then waits on.
    if running := re.search(r"session ID (\d+)", str(last.get("output", ""))):
        return call("write_stdin", {"session_id": int(running[1]), "chars": "", "yield_time_ms": 300_000})
    return {"type": "message", "id": f"msg_{next(SERIAL)}", "role": "assistant",
            "content": [{"type": "output_text", "text": (mode == "ok" and argument) or "Finished."}]}


def openai_events(request: Json, mode: str, argument: str) -> list[Json]:
    response = {"id": f"resp_{next(SERIAL)}"}
    return [
        {"type": "response.created", "response": response},
        {"type": "response.output_item.done", "item": openai_item(request, mode, argument)},
        {"type": "response.completed", "response": response},
    ]


class Exchange(BaseHTTPRequestHandler):
    server: MockModel

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        route = self.path.partition("?")[0].rpartition("/")[2]
        if route not in ("messages", "responses"):
            return self.reply(404, "application/json", "{}")
        model = self.server
        with model.changed:
            conversation = request.get("messages") or request["input"]
            # The request that carries a tool's result only continues a turn.
            if not re.search("tool_result|function_call_output", json.dumps(latest(conversation))):
                model.prompts.append(json.dumps(conversation))
            model.changed.wait_for(lambda: model.mode != "hang")
            mode, argument = model.mode, model.argument
        if mode in FAILURES:
            status, kind, code, message = FAILURES[mode]
            error = {"type": kind if route == "messages" else code, "code": code, "message": message}
            return self.reply(status, "application/json", json.dumps({"type": "error", "error": error}))
        events = (anthropic_events if route == "messages" else openai_events)(request, mode, argument)
        stream = "".join(f"event: {event['type']}\ndata: {json.dumps(event)}\n\n" for event in events)
        self.reply(200, "text/event-stream", stream)

    def reply(self, status: int, content_type: str, body: str) -> None:
        self.send_response(status)
        self.send_header("content-type", content_type)
        self.send_header("content-length", str(len(body.encode())))
        self.send_header("x-should-retry", "false")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, format: str, *args: object) -> None:
        """Requests are counted in `prompts`, not logged."""
