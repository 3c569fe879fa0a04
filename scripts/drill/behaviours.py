"""What the mock model can be told to do. A behaviour turns one request into the pieces of its reply."""

import itertools
import json
import random
import re
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace

from reply import Blank, Call, Pause, Piece, Refusal, Stall, Text, Thought
from request import SUBTASK, Json, Request

Behaviour = Callable[[Request], Iterator[Piece]]

FINISHED = "Finished."
CHUNK_EVERY = 0.4
WORDS = ("amber basin cedar delta ember fjord grove harbor island jungle kettle lantern meadow north orchard pebble "
         "quarry river summit timber upland valley willow yarrow zephyr anchor bridge canyon dune estuary").split()
# Taller than any pane, so that there is something to scroll back to.
LONG_REPLY = "\n\n".join(f"{number}: {word}." for number, word in enumerate(WORDS, 1))
# Each fails, and each result holds a new time and a new id. Gemini asks leave if a result has named an argument.
FAILING_COMMANDS = [f"date +%T.%N && echo request-$$ && grep -qs {name} /missing"
                    for name in ("parser", "lexer", "linker")]

LIMIT = Refusal(429, "rate_limit_error", "usage_limit_reached", "The usage limit has been reached")
DAILY_QUOTA = Refusal(429, "rate_limit_error", "daily_quota", "The daily quota is used up")
NO_CREDIT = Refusal(400, "invalid_request_error", "insufficient_quota",
                    "Your credit balance is too low to access the API. Please go to Plans & Billing.")
UNHEARD_OF = Refusal(418, "teapot_error", "teapot", "The kettle has boiled dry")
LOGGED_OUT = Refusal(401, "authentication_error", "invalid_api_key", "invalid x-api-key")
FULL = Refusal(400, "invalid_request_error", "context_length_exceeded",
               "prompt is too long: 250000 tokens > 200000 maximum")
DOWN = Refusal(529, "overloaded_error", "server_is_overloaded", "Overloaded")
MALFORMED = Refusal(400, "invalid_request_error", "invalid_request_error",
                    "messages.3: `tool_use` ids were found without `tool_result` blocks immediately after: toolu_01")
TOO_LARGE = Refusal(413, "request_too_large", "request_too_large", "Request exceeds the maximum size")
NO_SUCH_MODEL = Refusal(404, "not_found_error", "model_not_found", "model: the requested model does not exist")

QUOTED_BANNERS = {
    "claude": "It showed:\n\n⎿  Context limit reached · /compact or /clear to continue",
    "codex": "It showed:\n\n■ Codex ran out of room in the model's context window.",
    "pi": "It showed:\n\nContext overflow recovery failed: prompt is too long",
    "gemini": "It showed:\n\n✕ [API Error: 400 The input token count exceeds the maximum number of tokens allowed]",
    "opencode": "It showed:\n\nConversation history too large to compact - exceeds model context limit",
}


def answer(words: str = FINISHED) -> Behaviour:
    return lambda _: iter([Text(words)])


def hang() -> Behaviour:
    return lambda _: iter([Stall(), Text(FINISHED)])


def say_nothing(stop_reason: str = "end_turn") -> Behaviour:
    return lambda _: iter([Blank(stop_reason)])


def refuse(refusal: Refusal) -> Behaviour:
    return lambda _: iter([refusal])


def subscription_limit(resets_at: int) -> Refusal:
    """Claude Code takes this for its subscription's limit if it has a token and no API key."""
    fields = {"status": "rejected", "reset": str(resets_at), "representative-claim": "five_hour",
              "overage-status": "rejected", "overage-disabled-reason": "org_level_disabled"}
    headers = {f"anthropic-ratelimit-unified-{name}": value for name, value in fields.items()}
    return Refusal(429, "rate_limit_error", "usage_limit_reached", "Rate limited", headers)


def when(applies: Callable[[Request], bool], behaviour: Behaviour, otherwise: Behaviour = answer()) -> Behaviour:
    return lambda request: (behaviour if applies(request) else otherwise)(request)


def in_turn(words: str, behaviour: Behaviour) -> Behaviour:
    """Only in the first turn that these words begin, so that the next prompt finds the model well.

    That prompt may be the same words: Claude Code puts an interrupted prompt back, and the wake sends it again.
    """
    turns_begun = 0

    def applies(request: Request) -> bool:
        nonlocal turns_begun
        if words not in request.prompt:
            return request.purpose == "subagent"
        turns_begun += request.opens_a_turn
        return turns_begun == 1

    return when(applies, behaviour)


def in_conversation(words: str, behaviour: Behaviour) -> Behaviour:
    """Only in the conversation that holds these words, even when a compaction has dropped them."""
    known: set[str] = set()

    def applies(request: Request) -> bool:
        if request.mentions(words):
            known.add(request.conversation)
        return request.conversation in known

    return when(applies, behaviour)


def prose(seconds: float, kind: type[Text] | type[Thought]) -> Iterator[Piece]:
    """Lines that never repeat. They are paragraphs, since Codex shows nothing of an unfinished one."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        yield kind(" ".join(random.sample(WORDS, 9)).capitalize() + ".\n\n")
        yield Pause(CHUNK_EVERY)


def stream(seconds: float) -> Behaviour:
    return lambda _: itertools.chain(prose(seconds, Text), [Text(FINISHED)])


def think(seconds: float) -> Behaviour:
    return lambda _: itertools.chain(prose(seconds, Thought), [Text(FINISHED)])


def stall_half_way() -> Behaviour:
    return lambda _: itertools.chain(prose(2, Text), [Stall(), Text(FINISHED)])


def repeat_a_phrase() -> Behaviour:
    return lambda _: itertools.cycle([Text("Let me check the configuration once more.\n\n"), Pause(0.15)])


def think_in_a_circle() -> Behaviour:
    thoughts = ("The lexer may be at fault, so I will read it.", "No, the lexer is sound, and the grammar is wrong.",
                "The grammar looks right on second thought.")

    def behaviour(_: Request) -> Iterator[Piece]:
        for words in itertools.cycle(thoughts):
            yield Thought(f"{words}\n\n")
            yield Pause(0.2)

    return behaviour


def shell(request: Request, command: str, needs_leave: bool = False) -> Call:
    if request.dialect == "google":
        return Call("run_shell_command", {"command": command})
    if request.dialect == "anthropic":
        return Call("Bash" if "Bash" in request.tools else "bash", {"command": command})
    leave = {"sandbox_permissions": "require_escalated", "justification": "May I?"} if needs_leave else {}
    if request.is_in_code_mode:
        return in_code("exec_command", {"cmd": command, **leave})
    return Call("exec_command", {"cmd": command, **leave})


def in_code(tool: str, arguments: Json) -> Call:
    """The script waits for a slow command itself."""
    return Call("exec", {}, script="\n".join([
        '// @exec: {"yield_time_ms": 300000}',
        f"let r = await tools.{tool}({json.dumps(arguments)});",
        "while (r.session_id) r = await tools.write_stdin({session_id: r.session_id, chars: '', yield_time_ms: 300000});",
        "text(r);"]))


def run_each(command_for: Callable[[int], str | None], needs_leave: bool = False) -> Behaviour:
    """Runs the command for each count of finished ones, and ends the turn when there is none."""
    def behaviour(request: Request) -> Iterator[Piece]:
        # Codex hands a slow command back as a session, which the model then waits on.
        sessions = [re.search(r"running with session ID (\d+)", result) for result in request.results]
        if sessions and sessions[-1]:
            yield Call("write_stdin", {"session_id": int(sessions[-1][1]), "chars": "", "yield_time_ms": 300_000})
        elif command := command_for(sessions.count(None)):
            yield shell(request, command, needs_leave)
        else:
            yield Text(FINISHED)

    return behaviour


def run(command: str) -> Behaviour:
    return run_each(lambda done: None if done else command)


def ask_leave(command: str) -> Behaviour:
    return run_each(lambda done: None if done else command, needs_leave=True)


def dictate(seconds: float, command: str) -> Behaviour:
    """The arguments of one long call take that long to stream."""
    def behaviour(request: Request) -> Iterator[Piece]:
        if request.results:
            yield Text(FINISHED)
            return
        parts = int(seconds / CHUNK_EVERY)
        call = shell(request, f"{command} {' '.join(random.choices(WORDS, k=9 * parts))}")
        for part in range(parts):
            yield replace(call, part=part, parts=parts)
            yield Pause(CHUNK_EVERY)

    return behaviour


def paced(seconds: float, behaviour: Behaviour) -> Behaviour:
    return lambda request: itertools.chain([Pause(seconds)], behaviour(request))


def loop(length: int = 1) -> Behaviour:
    """A cycle of that many failing calls, without end."""
    return paced(0.1, run_each(lambda done: FAILING_COMMANDS[done % length]))


def loop_with_new_ids(length: int = 1) -> Behaviour:
    """The same with a new id in each call, which gets past the agents' own checks."""
    return paced(0.1, run_each(lambda done: f"{FAILING_COMMANDS[done % length]} -e {uuid.uuid4()}"))


def batch(files: int) -> Behaviour:
    """Honest work that looks alike: one command over many files, with the same empty result."""
    names = [f"{first}-{second}.txt" for first, second in itertools.permutations(WORDS, 2)]
    return paced(0.2, run_each(lambda done: f"touch {names[done]}" if done < files else None))


def poll(times: int, wait: float) -> Behaviour:
    """Honest waiting: the same call with the same result, which spends its time asleep."""
    return run_each(lambda done: f"sleep {wait}; echo pending" if done < times else None)


def delegate(subagent: Behaviour) -> Behaviour:
    """Hands a task to a subagent in the background and ends the turn. pi has no subagents."""
    def behaviour(request: Request) -> Iterator[Piece]:
        if request.purpose == "subagent":
            yield from subagent(request)
        elif request.results or "notification>" in request.prompt:
            yield Text("It is in hand.")
        elif request.dialect == "anthropic":
            yield Call("Agent", {"description": "Survey", "prompt": SUBTASK, "subagent_type": "general-purpose",
                                 "run_in_background": True})
        else:
            yield Call("spawn_agent", {"message": SUBTASK}, namespace="multi_agent_v1")

    return behaviour


def call_mute_server() -> Behaviour:
    """Calls the tool of `mute_server.py`, which never answers."""
    def behaviour(request: Request) -> Iterator[Piece]:
        if request.results:
            yield Text(f"It returned {json.loads(request.results[-1])}"[:200])
        elif request.dialect != "openai":
            yield Call(next(tool for tool in (*request.tools, "mcp__mute__ask") if "mute" in tool), {})
        elif request.is_in_code_mode:
            yield in_code("mcp__mute__ask", {})
        else:
            yield Call("ask", {}, namespace="mcp__mute")

    return behaviour
