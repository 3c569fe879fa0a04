"""Times a recovery at default settings and with no tick, beside the agent's own start and one turn."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

from kinds import KINDS
from owner import Owner
from pane import Pane
from rows.steps import KEEPSAKE, warm_up_resuming
from scene import KEYS, Scene
from waiting import Condition, Unstaged, comes_true

ROUNDS = 3
ALLOWANCE = 2.0


def seconds_until(what: str, condition: Condition) -> float:
    began = time.monotonic()
    if not comes_true(condition, 60, every=0.02):
        raise Unstaged(f"{what} did not happen")
    return time.monotonic() - began


def recovery(scene: Scene) -> float:
    began = time.monotonic()
    scene.crash()
    seconds_until("the flag", (scene.root / "state/agents/main/.degraded").exists)
    scene.run("degraded-flag", "gate", "main", "--channel", "chat", "--hold", stdin="Is the ferry running?")
    seconds_until("the sender's notice", scene.notices)
    return time.monotonic() - began


def alone(scene: Scene) -> float:
    """The time that it takes to type the prompt is left out."""
    scene.must("watchchain", "stop", "main")
    scene.home.announce_codex("0.0.1")
    target = scene.pane.server("new-session", "-dP", "-F", "#{pane_id}", "-x", "120", "-y", "40",
                               "-c", str(scene.home.project), *scene.resuming)
    owner = Owner(scene.kind, Pane(scene.root / "t", scene.env, target.strip()), scene.model)
    start = seconds_until("its prompt", lambda: owner.is_at_the_prompt() and owner.pane.shows(KEEPSAKE))
    owner.submit("carry on")
    return start + seconds_until("its reply", lambda: owner.pane.screen().count("Finished.") == 2)


def measure(kind: str, scratch: Path, timed: Callable[[Scene], float]) -> float:
    scene = Scene(KINDS[kind], scratch)
    try:
        scene.keys = {key: value for key, value in scene.keys.items() if key not in KEYS}
        warm_up_resuming(scene)
        return timed(scene)
    finally:
        scene.close()


def run(kinds: list[str], scratch: Path) -> int:
    print("\n| Agent | From a crash to the sender's notice | Its own start and one turn | Added |\n|---|---|---|---|")
    missed = False
    for kind in kinds:
        rounds = [(measure(kind, scratch, recovery), measure(kind, scratch, alone)) for _ in range(ROUNDS)]
        ours, own = (statistics.median(times[side] for times in rounds) for side in (0, 1))
        print(f"| {kind} | {ours:.1f} s | {own:.1f} s | {ours - own:.1f} s |", flush=True)
        missed |= ours > own + ALLOWANCE
    return int(missed)
