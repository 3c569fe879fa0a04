"""Work that must not grow faster than what it works on."""

import json
import statistics
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timezone

from harness import Row, Scratch, free_port, ms, scratch

ROLLOUT = "rollout-2026-01-01T00-00-00-01a29501-a483-7281-8f90-182f414be422.jsonl"


def turn() -> str:
    """One turn of 20 kB, as Codex records it."""
    calls = [item for call in range(5) for item in (
        {"type": "function_call", "call_id": str(call), "name": "shell", "arguments": f"cat file{call}"},
        {"type": "function_call_output", "call_id": str(call), "output": "some words " * 340})]
    now = datetime.now(timezone.utc).isoformat()
    items = [{"type": "task_started"}, *calls, {"type": "task_complete"}]
    return "".join(json.dumps({"timestamp": now, "payload": item}) + "\n" for item in items)


def transcript() -> Iterator[Row]:
    with scratch() as box:
        for name in ("small", "large"):
            box.write(f"{name}/{ROLLOUT}", json.dumps({"payload": {"source": "cli"}}) + "\n")
        box.write("config.toml", "[defaults]\nrunner = 'process'\nprofile = 'codex'\nrestart_at_once = false\n" + "".join(
            f"[agents.{name}]\ncommand = 'exec sleep 600 7>> {name}/{ROLLOUT}'\n" for name in ("small", "large")))
        try:
            box.run("boot-triage")
            for name, turns in (("small", 5), ("large", 10_000)):
                with (box.root / name / ROLLOUT).open("a") as file:
                    file.write(turn() * turns)
                box.run("boot-triage", name)
                # This fails unless the tick has found a beat in the transcript.
                box.run("watchchain", "status", name)
            small, large = box.medians([["boot-triage", "small"], ["boot-triage", "large"]], 101)
        finally:
            box.run("watchchain", "stop", "small")
            box.run("watchchain", "stop", "large")
    yield Row("A tick that reads a 200 MB transcript's news", ms(large), f"a 100 kB transcript {ms(small)}",
              f"{large / small:.2f} ≤ 1.1", large <= 1.1 * small)


def expired_messages(box: Scratch, count: int) -> None:
    box.write("config.toml", f"[channels.down]\ntype = 'webhook'\nurl = 'http://127.0.0.1:{free_port()}'\n[alerts]\nto = []")
    for number in range(count):
        entry = {"version": 1, "id": str(number), "kind": "alarm", "text": "It is out.", "at": 1e9, "channel": "down"}
        box.write(f"state/outbox/{number:020}-{number:016x}.json", json.dumps(entry))


def mailboxes(box: Scratch, agents: int, lines: int) -> None:
    box.write("config.toml", "[defaults]\nnudge_command = ['true']\n" + "".join(f"[agents.a{n}]\n" for n in range(agents)))
    for agent in (f"a{number}" for number in range(agents)):
        waiting = [{"id": str(n), "agent": agent, "origin": "reminder", "text": "Look at the build.", "due": 1e9}
                   for n in range(lines)]
        box.write(f"state/mailbox/{agent}.json", json.dumps({"version": 1, "lines": waiting}))


def time_to_clear(fill: Callable[[Scratch, int], None], count: int) -> float:
    with scratch() as box:
        fill(box, count)
        box.run("sync")
        began = time.perf_counter()
        box.run("sh", "-c", "notify-channels || [ $? = 1 ]")
        taken = time.perf_counter() - began
        left = [*box.root.glob("state/outbox/*"), *(file for file in box.root.glob("state/mailbox/*")
                                                   if json.loads(file.read_text())["lines"])]
        if left:
            raise RuntimeError(f"{len(left)} files were not dealt with")
        return taken


def backlog() -> Iterator[Row]:
    cases: list[tuple[str, Callable[[Scratch, int], None], int]] = [
        ("Expiring {:,} messages", expired_messages, 400),
        ("Delivering {:,} mailboxes", lambda box, count: mailboxes(box, count, 1), 400),
        ("Delivering {:,} lines of one mailbox", lambda box, count: mailboxes(box, 1, count), 50)]
    for title, fill, count in cases:
        rounds = [(time_to_clear(fill, count), time_to_clear(fill, 10 * count)) for _ in range(3)]
        few, many = (statistics.median(times[side] for times in rounds) for side in (0, 1))
        yield Row(title.format(10 * count), ms(many), f"{count} of them {ms(few)}", f"{many / few:.1f} ≤ 12", many <= 12 * few)
