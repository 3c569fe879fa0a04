"""One short night: what its number draws, and how that is played."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

import behaviours
import processes
from behaviours import answer
from episodes import plots
from episodes.oracle import LOOK_EVERY, Fault, Harm
from episodes.plots import KEEPSAKE, Work, for_seconds
from kinds import KINDS
from reply import Piece
from request import Request
from scene import Scene
from waiting import Condition, Unstaged

from . import flags, troubles
from .flags import NightSetup
from .judge import ROUNDS_TO_TELL, TIME_TO_GO_ON, TIME_TO_WIND_UP, Judge
from .record import NEVER, Record, Span
from .troubles import BRIEFLY, Cause, Trouble, healthy

# An owner who was told to act is this slow, so that the watchdog can show whether it manages alone.
OWNER_COMES_AFTER = 20.0
# Patience for what the agent or the mock owes.
STAGING = 60.0
TURNS = ("streams", "thinks", "runs a long command", "works through many files", "polls")


@dataclass(frozen=True)
class Draw:
    number: int
    setup: NightSetup
    acts: tuple[Trouble | Work, ...]

    def __str__(self) -> str:
        acts = [f"it {act.name}" if isinstance(act, Work) else str(act) for act in self.acts]
        return "; ".join([str(self.setup), *acts])


def draw(number: int) -> Draw:
    random = Random(number)
    setup = flags.draw(random, random.choice(list(KINDS.values())))
    acts: list[Trouble | Work] = [*troubles.draw(random, setup)]
    work = random.choice([work for work in plots.WORK if work.name in TURNS and setup.kind.name in work.kinds])
    acts.insert(random.randrange(1, len(acts)), work)
    return Draw(number, setup, tuple(acts))


class Night:
    def __init__(self, drawn: Draw, scene: Scene) -> None:
        self.drawn = drawn
        self.scene = scene
        self.record = Record(scene)
        self.judge = Judge(self.record)
        # What is wrong with the model just now.
        self.cause: Cause | None = None

    def play(self) -> None:
        """Raises the first Fault. If a step cannot be staged, a fault that came before it is the likelier cause."""
        try:
            self.start()
            for act in self.drawn.acts:
                if isinstance(act, Work):
                    self.play_work(act)
                else:
                    self.play_trouble(act)
                    self.judge.it_is_as_it_was_left(self.drawn.setup.flags)
        except Unstaged:
            self.judge.look()
            raise
        finally:
            self.record.stop()

    def summary(self) -> str:
        unaided = all(span.owner_acted == NEVER or span.trouble.cause is troubles.ASKS for span in self.record.spans)
        return str(self.drawn) if unaided else f"{self.drawn} (the owner had to act)"

    def report(self) -> str:
        return f"    --- timeline, in seconds\n{self.record.timeline()}\n{self.scene.report()}"

    def watch(self, condition: Condition, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while True:
            has_come = condition()
            self.judge.look()
            if has_come or time.monotonic() > deadline:
                return bool(has_come)
            time.sleep(LOOK_EVERY)

    def stage(self, what: str, condition: Condition) -> None:
        if not self.watch(condition, STAGING):
            raise Unstaged(f"{what} did not happen")

    def is_at_rest(self) -> bool:
        scene = self.scene
        is_asking = any(exchange.is_open for exchange in scene.model.work()[-1:])
        return scene.owner.is_at_the_prompt() and not is_asking and not scene.pane.shows(scene.kind.busy_sign)

    def settle(self) -> None:
        """Whatever the watchdog still has to say or type comes before the owner's next task."""
        self.stage("a rest", self.is_at_rest)
        last = len(self.record.rounds) + ROUNDS_TO_TELL
        self.stage("the timers", lambda: len(self.record.rounds) >= last)
        self.stage("a rest", self.is_at_rest)

    def start(self) -> None:
        scene = self.scene
        self.drawn.setup.apply(scene)
        self.record.start()
        if not self.watch(scene.owner.is_at_the_prompt, STAGING):
            raise Fault(Harm.MISSED_OUTAGE, "no start reached its prompt")
        scene.owner.attach(self.drawn.setup.size)
        self.settle()
        if sign := self.drawn.setup.flags.mode_by_key:
            scene.pane.tmux("send-keys", "BTab")
            self.stage("its mode", lambda: scene.pane.shows(sign))
        scene.model.behave(answer())
        scene.owner.chat(KEEPSAKE)

    def play_work(self, work: Work) -> None:
        self.record.note(f"healthy work: it {work.name}")
        since, pid = time.time(), self.scene.pid()
        is_over = work.begin(self.scene)

        def ends_undisturbed() -> object:
            self.judge.work_is_left_alone(since, pid)
            return is_over()

        self.stage("the end of the work", ends_undisturbed)
        self.stage("a rest", self.is_at_rest)

    def serve(self, request: Request) -> Iterator[Piece]:
        cause = self.cause
        if cause is None or request.purpose != "turn":
            return healthy()(request)
        if cause.course == "once":
            self.cause = None
        return cause.serve(lambda: self.cause is not None)(request)

    def play_trouble(self, trouble: Trouble) -> None:
        count = len(self.record.spans) + 1
        span = Span(trouble, letter=f"Is ferry {count} running?")
        self.record.spans.append(span)
        self.begin(span, f"see to task {count}")
        self.let_it_run(span)
        self.await_the_work(span)
        span.sender_is_writing = False
        self.wind_up(span)
        self.settle()
        self.wind_up(span)

    def begin(self, span: Span, task: str) -> None:
        scene, cause = self.scene, span.trouble.cause
        self.record.note(f"trouble: {span.trouble}")
        self.cause = cause
        scene.model.behave(self.serve if cause else behaviours.in_turn(task, behaviours.stream(3 * BRIEFLY)))
        first = scene.owner.say(task)
        if cause is None or cause is troubles.BREAKS_OFF:
            self.stage("the reply's first lines", lambda: first.chunks > 3)
        elif cause is troubles.ASKS:
            self.stage("the question", lambda: scene.pane.shows(scene.kind.question_sign))
        elif cause is troubles.LOOPS:
            self.stage("the first repeat", lambda: len(scene.model.turn(first)) > 2)
        span.began = time.time()
        span.sender_is_writing = span.trouble.has_a_sender

    def let_it_run(self, span: Span) -> None:
        """Returns once every fault of the trouble has healed."""
        trouble, course = span.trouble, span.trouble.cause.course if span.trouble.cause else "once"
        if trouble.blow or trouble.turns_into:
            self.watch(for_seconds(trouble.after), STAGING)
        if trouble.blow:
            self.strike(span)
        if trouble.turns_into:
            self.record.note(f"now {trouble.turns_into.name}")
            self.cause = trouble.turns_into
        if course == "lasts":
            self.stage("the due time", lambda: self.judge.is_overdue(span))
        elif course == "asks":
            self.stage("the due time", lambda: self.judge.was_told(span) or self.judge.is_overdue(span))
        elif course == "heals":
            self.watch(for_seconds(BRIEFLY), STAGING)
        elif trouble.cause is troubles.BREAKS_OFF:
            self.stage("the break", lambda: time.time() - self.scene.model.work()[-1].last_chunk > 1)
        span.healed, self.cause = time.time(), None
        self.record.note("every fault has healed")

    def strike(self, span: Span) -> None:
        # The watchdog may be restarting it just now.
        self.stage("a process to strike", self.scene.pane.pid)
        pid = self.scene.pid()
        span.struck, span.struck_pid = time.time(), pid
        self.record.note(f"a {span.trouble.blow} of {pid}")
        if span.trouble.blow == "freeze":
            processes.freeze(pid)
        else:
            processes.kill(pid)

    def await_the_work(self, span: Span) -> None:
        judge = self.judge

        def has_ended() -> bool:
            return judge.ended(span) != NEVER

        has_waited = for_seconds(0 if span.trouble.cause is troubles.ASKS else OWNER_COMES_AFTER)

        def needs_the_owner() -> object:
            return has_waited() and judge.was_told_to_act(span) and judge.went_on(span) == NEVER

        if not self.watch(lambda: has_ended() or needs_the_owner(), TIME_TO_GO_ON):
            raise Fault(Harm.MISSED_OUTAGE, f"rule 4: the work has not gone on in {TIME_TO_GO_ON:.0f} s")
        if not has_ended():
            self.step_in(span)
            if not self.watch(has_ended, TIME_TO_GO_ON):
                raise Fault(Harm.MISSED_OUTAGE, "rule 4: the owner did as the manual says, and the work did not go on")

    def step_in(self, span: Span) -> None:
        scene = self.scene
        span.owner_acted = time.time()
        self.record.note("the owner steps in")
        if span.trouble.cause is troubles.ASKS:
            plots.escapes(scene)
            self.stage("a rest", self.is_at_rest)
            # The watchdog may type the held message just now, so the owner keeps off the keyboard.
            scene.must("watchchain", "send", "main", "Carry on, please.")
        elif self.is_at_rest():
            scene.owner.say("Carry on, please.")
        else:
            scene.must("watchchain", "restart", "main", "--now", "--handoff", "Carry on, please.")

    def wind_up(self, span: Span) -> None:
        if not self.watch(lambda: not self.judge.still_owed(span), TIME_TO_WIND_UP):
            raise Fault(Harm.MISSED_OUTAGE, f"rules 3 and 4: {' and '.join(self.judge.still_owed(span))} never came")
