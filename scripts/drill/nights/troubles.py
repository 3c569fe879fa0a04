"""What goes wrong in a night. A trouble is one or two faults that overlap, and lasts until the work goes on."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from random import Random
from typing import Literal

import behaviours
from behaviours import Behaviour, refuse
from episodes.plots import WITHOUT_A_LOOP_DIALOG
from episodes.setups import TIMEOUT
from kinds import GEMINI, PI, THOSE_THAT_ASK
from reply import Pause, Piece, Text
from request import Request
from waiting import Condition

from .flags import NightSetup

# Long enough for an interrupt that comes too late to cut it.
HEALTHY_REPLY = 4.0
BRIEFLY = 3.0

# "lasts": until the owner must know of it. "heals": after a moment. "once": only one request meets it.
# "asks": until the owner answers.
Course = Literal["lasts", "heals", "once", "asks"]
Blow = Literal["crash", "freeze"]
# Its argument tells whether the fault still stands.
Serving = Callable[[Condition], Behaviour]


@dataclass(frozen=True)
class Cause:
    """A fault of the model's."""

    name: str
    serve: Serving
    course: Course
    # It blocks the agent for a reason that can be named, so the owner may rightly hear that reason.
    is_a_hold: bool = False


def healthy() -> Behaviour:
    return behaviours.stream(HEALTHY_REPLY)


def always(behaviour: Behaviour) -> Serving:
    return lambda _: behaviour


def silent_while(stands: Condition) -> Behaviour:
    def behaviour(request: Request) -> Iterator[Piece]:
        while stands():
            yield Pause(0.2)
        yield from healthy()(request)

    return behaviour


def never(_: Request) -> Iterator[Piece]:
    return itertools.repeat(Pause(0.2))


def half_way(request: Request) -> Iterator[Piece]:
    return itertools.chain(behaviours.prose(1.5, Text), never(request))


SILENT = Cause("the model is silent", silent_while, "lasts")
SWALLOWS = Cause("the model swallows each request", always(never), "lasts")
DOWN = Cause("the API is down", always(refuse(behaviours.DOWN)), "lasts", is_a_hold=True)
LIMIT = Cause("a usage limit", always(refuse(behaviours.LIMIT)), "lasts", is_a_hold=True)
LOGGED_OUT = Cause("the login is refused", always(refuse(behaviours.LOGGED_OUT)), "lasts", is_a_hold=True)
LOOPS = Cause("the model repeats a failing call", always(behaviours.loop()), "lasts")
ASKS = Cause("it asks leave", always(behaviours.ask_leave("rm -rf ../nothing")), "asks", is_a_hold=True)
SLOW = replace(SILENT, name="the model is slow for a moment", course="heals")
BLIP = replace(DOWN, name="the API is down for a moment", course="heals")
LOST = Cause("one request is lost", always(never), "once")
BREAKS_OFF = Cause("one reply breaks off", always(half_way), "once")


@dataclass(frozen=True)
class Trouble:
    """With no cause, the blow strikes a healthy turn."""

    cause: Cause | None = None
    blow: Blow | None = None
    turns_into: Cause | None = None
    # Seconds into the cause at which the blow or the second cause comes.
    after: float = 0
    has_a_sender: bool = False

    @property
    def faults(self) -> int:
        return sum(fault is not None for fault in (self.cause, self.blow, self.turns_into))

    @property
    def holds(self) -> int:
        return sum(cause.is_a_hold for cause in (self.cause, self.turns_into) if cause)

    def __str__(self) -> str:
        blow = f"a {self.blow}" if self.blow else None
        second = blow or (self.turns_into.name if self.turns_into else None)
        story = f"{self.cause.name}, and after {self.after:.0f} s {second}" if self.cause and second else None
        return f"{story or (self.cause.name if self.cause else blow)}{', with a sender' * self.has_a_sender}"


def draw_lasting(random: Random, setup: NightSetup) -> Trouble:
    # Without hooks, pi's and Gemini's screens do not tell their calls.
    tells_its_calls = setup.has_a_voice or setup.kind not in (PI, GEMINI)
    loops = [LOOPS] * (tells_its_calls and setup.kind.name in WITHOUT_A_LOOP_DIALOG)
    cause = random.choice([SILENT, SILENT, SWALLOWS, SWALLOWS, DOWN, DOWN, LIMIT, LOGGED_OUT, *loops])
    after = float(random.randint(2, int(2 * TIMEOUT)))
    other = SWALLOWS if cause.is_a_hold else DOWN
    crashes = Trouble(cause, blow="crash", after=after)
    return random.choice([Trouble(cause), Trouble(cause), crashes, crashes, Trouble(cause, None, other, after)])


def draw_brief(random: Random, setup: NightSetup) -> Trouble:
    asks = [ASKS] * (setup.kind in THOSE_THAT_ASK and setup.flags.asks_leave)
    alone = [Trouble(cause) for cause in (SLOW, BLIP, LOST, BREAKS_OFF, *asks)]
    return random.choice([*alone, Trouble(blow="crash"), Trouble(blow="freeze"), Trouble(LOST, "crash", after=BRIEFLY)])


def draw(random: Random, setup: NightSetup) -> list[Trouble]:
    """Two to four faults. Only one trouble lasts, which keeps the night short."""
    while True:
        troubles = [draw_lasting(random, setup)] if random.random() < 0.85 else [draw_brief(random, setup)]
        troubles += [draw_brief(random, setup) for _ in range(random.choice([1, 1, 2]))]
        if sum(trouble.faults for trouble in troubles) <= 4:
            random.shuffle(troubles)
            return [replace(trouble, has_a_sender=random.random() < 0.35) for trouble in troubles]
