"""Something that reaches the agent through the watchdog while all is well. It must arrive once, at a rest."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from scene import Scene

from .plots import Work


@dataclass(frozen=True)
class Errand:
    name: str
    post: Callable[[Scene], object]
    # What its prompt holds, and the actions that deliver it.
    words: str
    actions: frozenset[str]


INBOX = Errand("work in the inbox", lambda scene: scene.home.write("inbox", "work"), "inbox", frozenset({"nudge"}))
REMINDER = Errand("a reminder", lambda scene: scene.must("hb-cron", "in", "1", "--agent", "main", "Water the ferns."),
                  "Water the ferns.", frozenset())
RESTART = Errand("a requested restart",
                 lambda scene: scene.must("watchchain", "restart", "main", "--handoff", "Oil the gate."),
                 "Oil the gate.", frozenset({"restart", "start"}))


def draw(random: Random, work: Work, owner_is_in_the_way: bool) -> Errand | None:
    # A requested restart waits for no longer than `timeout`, so the work must be known to end before that.
    may_restart = work.lasts_long_exactly and not owner_is_in_the_way
    return random.choice([None, INBOX, INBOX, REMINDER, *([RESTART] * 2 if may_restart else [])])
