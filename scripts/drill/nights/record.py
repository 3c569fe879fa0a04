"""The truth of a night: what the drill did, what the model served, and what people heard, each with its time."""

import math
import time
from dataclasses import dataclass, field

from episodes.timers import GATE, Timers
from mock_model import Exchange
from scene import Message, Scene

from .troubles import Trouble

SAMPLE_EVERY = 0.3
NEVER = math.inf


@dataclass(frozen=True)
class Heard:
    at: float
    channel: str
    message: Message


@dataclass
class Span:
    """One trouble as it was played. A time is NEVER until it has come."""

    trouble: Trouble
    letter: str
    # When the owner began to type the task, and when the work came to a stand.
    opened: float = field(default_factory=time.time)
    began: float = NEVER
    healed: float = NEVER
    # When the drill killed or froze it, and which process that was.
    struck: float = NEVER
    struck_pid: int | None = None
    owner_acted: float = NEVER
    sender_is_writing: bool = False
    letter_is_held: bool = False


class Record(Timers):
    """The timers of an episode, with a sender who writes only when the night says so, and a watch on the time."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.spans: list[Span] = []
        self.heard: list[Heard] = []
        # Each change of the agent's process.
        self.pids: list[tuple[float, int | None]] = []
        # When each finished round of the tripwire and the deliveries began.
        self.rounds: list[float] = []
        self.notes: list[tuple[float, str]] = []
        self.add(self.sample, SAMPLE_EVERY)

    def note(self, what: str) -> None:
        self.notes.append((time.time(), what))

    def others(self) -> None:
        began = time.time()
        super().others()
        self.rounds.append(began)

    def bridge(self) -> None:
        """The sender writes again and again, until the gate keeps the message."""
        for span in self.spans:
            if span.sender_is_writing and not span.letter_is_held and self.says_no(*GATE, "--hold", stdin=span.letter):
                span.letter_is_held = True
                self.note("the gate holds the sender's message")

    def sample(self) -> None:
        for channel in ("owner", "chat"):
            known = sum(heard.channel == channel for heard in self.heard)
            self.heard += [Heard(time.time(), channel, message) for message in self.scene.messages(channel)[known:]]
        pid = self.scene.pane.pid()
        if not self.pids or self.pids[-1][1] != pid:
            self.pids.append((time.time(), pid))

    def heard_in(self, span: Span, channel: str) -> list[Heard]:
        """Up to the next trouble."""
        end = min((other.opened for other in self.spans if other.opened > span.opened), default=NEVER)
        return [heard for heard in self.heard if heard.channel == channel and span.opened <= heard.at < end]

    def could_go_on(self, span: Span) -> float:
        """A frozen agent's socket still takes a reply, so after a blow only a new process can make progress."""
        if span.struck_pid is None:
            return span.healed
        new = [at for at, pid in self.pids if at > span.struck and pid not in (None, span.struck_pid)]
        return max(span.healed, min(new, default=NEVER))

    def progress(self, span: Span) -> list[Exchange]:
        """The replies that have flowed since the trouble's faults healed."""
        since = self.could_go_on(span)
        return [exchange for exchange in self.scene.model.work() if exchange.chunks and exchange.last_chunk > since]

    def timeline(self) -> str:
        lines = [(at, f"drill       {what}") for at, what in self.notes]
        lines += [(at, f"process     {pid or 'none'}") for at, pid in self.pids]
        for heard in self.heard:
            words = " / ".join(heard.message.text.splitlines()[:2])
            lines.append((heard.at, f"to {heard.channel:9}{heard.message.priority} {heard.message.kind}: {words[:200]}"))
        for event in self.scene.events():
            lines.append((event["epoch"], f"watchchain  {event['event']}: {event['text'][:110]!r}"))
        lines += exchange_lines(self.scene.model.work())
        first = min(at for at, _ in lines)
        return "\n".join(f"    {at - first:5.1f}  {line}" for at, line in sorted(lines, key=lambda each: each[0]))


def exchange_lines(exchanges: list[Exchange]) -> list[tuple[float, str]]:
    """A run of tool calls is one line."""
    lines = []
    for before, exchange in zip([None, *exchanges], exchanges):
        if not (before and before.state == exchange.state == "called" and exchange.request.results):
            took = "open" if exchange.is_open else f"{exchange.state} after {exchange.ended - exchange.began:.1f} s"
            prompt = exchange.request.prompt[:60]
            lines.append((exchange.began, f"model       {took}, {exchange.chunks} chunks: {prompt!r}"))
    return lines
