"""Holds a night's record against the four promises. It reads no decision of the watchdog's, and not its log.

Every allowance that it makes is a constant here, and is listed in docs/contributing/testing.md.
"""

import time

from episodes.oracle import URGENT, Fault, Harm, forbid
from episodes.plots import KEEPSAKE
from episodes.setups import ALARM_AFTER
from waiting import comes_true

from .flags import Flags
from .record import NEVER, Heard, Record, Span

# A look and its effect are not one instant. A reply that had flowed for less may have begun after the look.
LOOK_TO_EFFECT = 2.5
# A reply with no chunk for longer had stopped when it was cut. Healthy ones send a chunk every 0.4 s.
STILL_FLOWING = 2.0
# The watchdog dates a stand by what the agent shows, which is later than the model's last chunk.
SHOWING_LAG = 2.0
# Alerts come at ticks: one round may just miss the due time, and the next has to raise and deliver the alert.
ROUNDS_TO_TELL = 2
# An alert that was decided just before the work went on arrives after that.
ALERT_IN_FLIGHT = 4.0
# From the healing to the work going on. The agents' own retries and the watchdog's prompts both back off, by about as
# long as the fault has lasted, and a restarted agent has to load.
TIME_TO_GO_ON = 60.0
# From the end of a good turn to its all-clear, the sender's notice and the answer to the held message.
TIME_TO_WIND_UP = 25.0
# A restart's notice says that the agent is back, so it is held to the rules of an all-clear.
ENDINGS = ("all_clear", "restarted")
# These are not counted as alerts.
REPEATS = ("reminder", "digest")


def calls_to_act(heard: Heard) -> bool:
    return heard.message.is_loud


def headline(heard: Heard) -> str:
    return f"{heard.message.kind} {heard.message.text.partition(chr(10))[0][:120]!r}"


class Judge:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.model = record.scene.model

    def look(self) -> None:
        forbid(self.record.errors, "; ".join(self.record.errors))
        self.progress_is_left_alone()
        for span in self.record.spans:
            self.a_stand_is_told(span)
            self.one_alert(span)
            self.no_early_all_clear(span)
            self.the_work_is_its_own(span)
        first = self.record.spans[0].opened if self.record.spans else NEVER
        for heard in self.record.heard:
            forbid(heard.at < first and heard.message.kind in URGENT, f"rule 3: {headline(heard)} with no trouble")

    def went_on(self, span: Span) -> float:
        """When a reply first flowed again."""
        since = self.record.could_go_on(span)
        return min((max(exchange.first_chunk, since) for exchange in self.record.progress(span)), default=NEVER)

    def beat_again(self, span: Span) -> float:
        """When it first called a tool after a blow. The flag comes down at a beat, even at one that begins a loop."""
        calls = [exchange.began for exchange in self.model.work() if exchange.state == "called"]
        return min((at for at in calls if at > span.struck), default=NEVER)

    def ended(self, span: Span) -> float:
        """When a turn first ended well again."""
        answered = [exchange for exchange in self.record.progress(span) if exchange.state == "answered"]
        return min((exchange.ended for exchange in answered), default=NEVER)

    def alerts(self, span: Span) -> list[Heard]:
        return [heard for heard in self.record.heard_in(span, "owner") if heard.message.kind not in ENDINGS + REPEATS]

    def was_told(self, span: Span) -> bool:
        return any(heard.message.kind in URGENT for heard in self.alerts(span))

    def was_told_to_act(self, span: Span) -> bool:
        """The call comes as a reminder if a quiet alert has told of the trouble before."""
        return any(map(calls_to_act, self.record.heard_in(span, "owner")))

    def progress_is_left_alone(self) -> None:
        """Rule 1, for replies. A turn that the drill or the owner has struck is not the watchdog's doing."""
        blows = [at for span in self.record.spans for at in (span.struck, span.owner_acted)]
        for exchange in self.model.work():
            was_struck = any(exchange.began < at < exchange.ended for at in blows)
            if exchange.state == "cut" and exchange.chunks and not was_struck:
                flowed = exchange.last_chunk - exchange.first_chunk
                was_flowing = exchange.ended - exchange.last_chunk < STILL_FLOWING
                forbid(was_flowing and flowed > LOOK_TO_EFFECT, f"rule 1: a flowing reply was cut after {flowed:.1f} s")

    def work_is_left_alone(self, since: float, pid: int) -> None:
        """Rule 1, for a healthy turn that the owner began at `since`, with its tool calls."""
        exchanges = [exchange for exchange in self.model.work() if exchange.began >= since]
        forbid(self.record.scene.pane.pid() != pid, "rule 1: it was ended in a healthy turn")
        forbid(any(exchange.state == "cut" or exchange.is_ours for exchange in exchanges),
               "rule 1: a healthy turn was interrupted")

    def it_is_as_it_was_left(self, flags: Flags) -> None:
        """Rule 5."""
        scene = self.record.scene
        forbid(not comes_true(lambda: scene.pane.shows(flags.mode_by_key), 3), "rule 5: it has lost its mode")
        if flags.has_a_worktree:
            folders = [line.split()[0] for line in scene.run("git", "worktree", "list").stdout.splitlines()]
            first, last = (self.model.work()[index].request.body for index in (0, -1))
            unused = 0 if scene.keys.get("hooks", True) else 1
            is_there = len(folders) <= 2 + unused and any(it in first and it in last for it in folders[1:])
            forbid(not is_there, "rule 5: it has left its worktree")

    def is_overdue(self, span: Span) -> bool:
        """Whether the work has stood for so long that the owner must know by now."""
        stands_since = max([span.began, *(exchange.last_chunk for exchange in self.record.progress(span))])
        due = stands_since + ALARM_AFTER + SHOWING_LAG
        return self.ended(span) == NEVER and sum(began > due for began in self.record.rounds) >= ROUNDS_TO_TELL

    def a_stand_is_told(self, span: Span) -> None:
        """Rule 2."""
        if self.is_overdue(span) and not self.was_told(span):
            raise Fault(Harm.MISSED_OUTAGE, f"rule 2: the work has stood for {time.time() - span.began:.0f} s, untold")

    def one_alert(self, span: Span) -> None:
        """Rule 3. A further alert must be giving up, the hold of a cause not yet told, or the first call to act."""
        alerts = self.alerts(span)
        for index, heard in enumerate(alerts):
            is_late = heard.at > self.ended(span) + ALERT_IN_FLIGHT
            forbid(is_late, f"rule 3: {headline(heard)} came when the work had gone on")
            kind, earlier = heard.message.kind, alerts[:index]
            of_its_kind = sum(other.message.kind == kind for other in earlier)
            is_news = (not earlier or (kind == "gave_up" and not of_its_kind)
                       or (kind == "hold" and of_its_kind < span.trouble.holds)
                       or (calls_to_act(heard) and not any(map(calls_to_act, earlier))))
            forbid(not is_news, f"rule 3: {headline(heard)} is a further alert for one trouble")

    def endings(self, span: Span, channel: str) -> list[Heard]:
        kinds = ENDINGS if channel == "owner" else ("recovery_notice",)
        return [heard for heard in self.record.heard_in(span, channel) if heard.message.kind in kinds]

    def no_early_all_clear(self, span: Span) -> None:
        """Rule 3, for the owner and the sender. An owner who has stepped in has ended the trouble by their word."""
        for channel in ("owner", "chat"):
            endings = self.endings(span, channel)
            is_back = min(self.went_on(span), span.owner_acted, self.beat_again(span) if channel == "chat" else NEVER)
            for heard in endings:
                is_early = heard.at < is_back
                forbid(is_early, f"rule 3: {headline(heard)} went to the {channel} while the trouble lasted")
            # The restart that an owner orders has a notice of its own.
            counted = [heard for heard in endings if heard.message.kind != "restarted" or heard.at < span.owner_acted]
            forbid(len(counted) > 1, f"rule 3: the {channel} heard {len(counted)} times that one trouble was over")

    def the_work_is_its_own(self, span: Span) -> None:
        """Rule 4: no fault of a night gives cause to leave the conversation, or to order a thing twice."""
        turns = [exchange.request for exchange in self.record.progress(span) if exchange.request.purpose == "turn"]
        forbid(any(not turn.mentions(KEEPSAKE) for turn in turns), "rule 4: it went on in another conversation")
        if len(self.answers_to_the_sender(span)) > 1:
            raise Fault(Harm.NEEDLESS_REQUEST, "rule 4: the sender's message was answered twice")

    def answers_to_the_sender(self, span: Span) -> list[float]:
        return [exchange.ended for exchange in self.model.work()
                if exchange.state == "answered" and span.letter in exchange.request.prompt]

    def still_owed(self, span: Span) -> list[str]:
        """What has yet to follow the end of a trouble."""
        all_clears = [heard for heard in self.endings(span, "owner") if heard.message.kind == "all_clear"]
        owed = {"the all-clear": self.was_told(span) and not all_clears,
                "the sender's notice": span.letter_is_held and not self.endings(span, "chat"),
                "an answer to the held message": span.letter_is_held and not self.answers_to_the_sender(span)}
        return [what for what, is_owed in owed.items() if is_owed]
