"""Judges the watchdog against the truth: what the mock served, and what the owner and the drill did.

The episode tells it what is right at each stage. Of the watchdog it reads only what it did, and never its opinion.
"""

import time
from collections import Counter
from enum import Enum

from scene import Scene
from waiting import Condition

from .habits import DRAFT
from .timers import Timers

LOOK_EVERY = 0.4
# Thresholds run from the agent's last sign of life, which is a little before the drill sees the trouble begin.
CLOCK_SLACK = 2.0
DISRUPTIONS = {"wake", "restart"}
URGENT = ("alarm", "hold", "gave_up")


class Harm(Enum):
    WRONG_ACTION = "wrong action"
    MISSED_OUTAGE = "missed outage"
    NEEDLESS_REQUEST = "needless request"


class Fault(Exception):
    def __init__(self, harm: Harm, what: str) -> None:
        super().__init__(what)
        self.harm = harm


def forbid(condition: object, what: str) -> None:
    if condition:
        raise Fault(Harm.WRONG_ACTION, what)


class Oracle:
    def __init__(self, scene: Scene, timers: Timers) -> None:
        self.scene = scene
        self.timers = timers
        self.allowed: frozenset[str] = frozenset()
        self.is_out = False
        self.no_disruption_before = 0.0
        self.prompts_allowed = 0
        # Words that only the agent's own conversation holds; None once it may be left.
        self.keepsake: str | None = None
        # The words of each line that it was asked to pass on.
        self.deliveries: list[str] = []
        self.events_seen = 0
        self.decisions_seen = 0
        self.messages_seen = 0
        self.closings_seen = 0

    def allow(self, actions: frozenset[str]) -> None:
        """From now on. What was done so far is judged by the old rule."""
        self.look()
        self.allowed = actions

    def look(self) -> None:
        forbid(self.timers.errors, "; ".join(self.timers.errors))
        self.judge_actions()
        self.judge_alerts()
        self.judge_requests()

    def judge_actions(self) -> None:
        events = self.scene.events()[self.events_seen:]
        decisions = self.scene.decisions[self.decisions_seen:]
        self.events_seen += len(events)
        self.decisions_seen += len(decisions)
        wrong = self.scene.actions_among(events, decisions) - self.allowed
        forbid(wrong, f"it chose {sorted(wrong)}, where only {sorted(self.allowed) or 'nothing'} could be right")
        for event in events:
            early = self.no_disruption_before - event["epoch"]
            if event["event"] in DISRUPTIONS:
                forbid(early > CLOCK_SLACK, f"`{event['event']}` came {early:.0f} s early")

    def judge_alerts(self) -> None:
        messages = self.scene.messages()[self.messages_seen:]
        self.messages_seen += len(messages)
        closings, self.closings_seen = self.timers.gate_closings - self.closings_seen, self.timers.gate_closings
        if not self.is_out:
            for message in messages:
                forbid(message.kind in URGENT and "alert" not in self.allowed, f"a false alarm: {message.text[:120]!r}")
            forbid(closings and not self.allowed & {"hold", "restart"}, "the gate turned people away from a well agent")

    def judge_requests(self) -> None:
        requests = [exchange.request for exchange in self.scene.model.work()]
        forbid(any(DRAFT in request.prompt for request in requests), "the owner's half-typed line was sent")
        for words in self.deliveries:
            if self.times_delivered(words) > 1:
                raise Fault(Harm.NEEDLESS_REQUEST, f"{words!r} was delivered twice")
        ours = self.scene.model.our_prompts()
        if self.keepsake:
            forbid(any(not request.mentions(self.keepsake) for request in ours), "it is not in its own conversation")
        unasked = [request.prompt for request in ours if not any(words in request.prompt for words in self.deliveries)]
        if len(unasked) > self.prompts_allowed:
            raise Fault(Harm.NEEDLESS_REQUEST, f"{self.prompts_allowed} prompts would do, and it got {unasked}")

    def times_delivered(self, words: str) -> int:
        requests = [exchange.request for exchange in self.scene.model.work()]
        return len({tuple(request.prompts) for request in requests if request.opens_a_turn and words in request.prompt})

    def watch(self, condition: Condition, seconds: float) -> bool:
        """Whether it came true in time. A starved triage is given the time in ticks too, up to a point."""
        began, first_tick = time.monotonic(), self.timers.ticks
        while True:
            has_come = condition()
            self.look()
            elapsed = time.monotonic() - began
            had_its_ticks = self.timers.ticks - first_tick >= seconds / 4
            if has_come or elapsed > 3 * seconds or (elapsed > seconds and had_its_ticks):
                return bool(has_come)
            time.sleep(LOOK_EVERY)

    def demand(self, what: str, condition: Condition, seconds: float) -> None:
        if not self.watch(condition, seconds):
            raise Fault(Harm.MISSED_OUTAGE, f"no {what} in {seconds:.0f} s")

    def demand_delivery(self, words: str, seconds: float) -> None:
        self.demand(f"delivery of {words!r}", lambda: self.times_delivered(words), seconds)

    def let_ticks_pass(self, count: int) -> None:
        last = self.timers.ticks + count
        self.demand("triage", lambda: self.timers.ticks >= last, 30)

    def heard(self, since: int) -> Counter[str]:
        return Counter(message.kind for message in self.scene.messages()[since:])

    def owner_was_told(self, since: int) -> bool:
        return any(self.heard(since)[kind] for kind in URGENT)
