"""One episode: what its number draws, and how that is played."""

import time
from dataclasses import dataclass
from random import Random

from behaviours import LONG_REPLY, answer
from kinds import GEMINI, KINDS
from request import OUR_MARK
from scene import Scene
from waiting import Condition, Unstaged

from . import errands, habits, plots, setups
from .errands import Errand
from .habits import Habit
from .oracle import Fault, Harm, Oracle, forbid
from .plots import KEEPSAKE, LONG, Outage, Work, for_seconds
from .setups import ALARM_AFTER, Setup
from .timers import LETTER, Timers

NOTHING: frozenset[str] = frozenset()
PROMPTLY = 25
# Without hooks, nothing tells when a restarted Gemini has loaded its conversation, so its prompt waits this long.
UNHEARD_LOADING = 15


@dataclass(frozen=True)
class Draw:
    number: int
    setup: Setup
    plot: Work | Outage
    prelude: Habit | None
    habit: Habit
    errand: Errand | None
    sends_a_letter: bool

    def __str__(self) -> str:
        owner = ", then ".join(habit.name for habit in (self.prelude, self.habit) if habit)
        errand = [self.errand.name] if self.errand else ["a held message"] * self.sends_a_letter
        return "; ".join([str(self.setup), f"it {self.plot.name}", f"the owner {owner}", *errand])


def draw(number: int) -> Draw:
    random = Random(number)
    setup = setups.draw(random, random.choice(list(KINDS.values())))
    plot = plots.draw(random, setup)
    prelude = habits.draw_prelude(random, setup)
    habit = habits.draw_habit(random, setup, plot.company)
    if isinstance(plot, Work):
        return Draw(number, setup, plot, prelude, habit, errands.draw(random, plot, bool(habit.invites)), False)
    # The delivery of a held message would race with the keys of an owner who mends the outage by hand.
    mended_by_hand = plot.mend not in (None, plots.answers_again)
    return Draw(number, setup, plot, prelude, habit, None, not mended_by_hand and random.random() < 0.3)


class Episode:
    def __init__(self, drawn: Draw, scene: Scene) -> None:
        self.drawn = drawn
        self.scene = scene
        self.timers = Timers(scene)
        self.oracle = Oracle(scene, self.timers)

    def play(self) -> None:
        """Raises the first Fault. If a step cannot be staged, a fault that came before it is the likelier cause."""
        try:
            self.start()
            self.warm_up()
            if isinstance(self.drawn.plot, Work):
                self.play_work(self.drawn.plot)
            else:
                self.play_outage(self.drawn.plot)
            self.wind_down()
        except Unstaged:
            self.oracle.look()
            raise
        finally:
            self.timers.stop()

    def summary(self) -> str:
        return str(self.drawn)

    def report(self) -> str:
        return self.scene.report()

    def start(self) -> None:
        scene, drawn = self.scene, self.drawn
        drawn.setup.apply(scene)
        scene.configure(**drawn.plot.keys)
        if drawn.plot.needs_the_mute_server:
            scene.home.add_mute_server()
        # The first start has nothing to resume, so a second one follows.
        self.oracle.allow(frozenset({"start", "wait"}))
        self.timers.start()
        self.oracle.demand("start that reaches its prompt", scene.owner.is_at_the_prompt, 45)
        scene.owner.attach(drawn.setup.size)
        self.oracle.let_ticks_pass(1)
        self.oracle.allow(NOTHING)

    def warm_up(self) -> None:
        prelude = self.drawn.prelude
        if prelude is habits.CLEARS:
            prelude.do(self.scene)
        self.scene.model.behave(answer(LONG_REPLY))
        self.scene.owner.chat(KEEPSAKE)
        self.scene.model.behave(answer())
        self.oracle.keepsake = KEEPSAKE
        if prelude and prelude is not habits.CLEARS:
            self.take_up(prelude)
            self.oracle.let_ticks_pass(1)
            self.give_up(prelude)
        self.oracle.let_ticks_pass(1)

    def take_up(self, habit: Habit) -> None:
        self.oracle.allow(self.oracle.allowed | habit.invites)
        habit.do(self.scene)

    def give_up(self, habit: Habit, then_allowed: frozenset[str] = NOTHING) -> None:
        forbid(not habit.is_intact(self.scene), f"the owner {habit.name}, and that was disturbed")
        habit.undo(self.scene)
        if habit.invites:
            # A tick that is under way has seen the screen as it was.
            self.oracle.let_ticks_pass(2)
            self.oracle.demand("end of the hold", lambda: not self.timers.gate_is_closed, PROMPTLY)
        self.oracle.allow(then_allowed)

    def play_work(self, work: Work) -> None:
        scene, oracle, errand = self.scene, self.oracle, self.drawn.errand
        pid = scene.pid()
        is_over = work.begin(scene)
        nearly_over = for_seconds(LONG - 4)
        self.take_up(self.drawn.habit)
        is_hidden = scene.kind.name in work.is_hidden_by
        if is_hidden:
            oracle.allow(oracle.allowed | {"alert"})
        if errand is errands.RESTART:
            oracle.watch(nearly_over, LONG)
        if errand:
            oracle.deliveries.append(errand.words)
            oracle.allow(oracle.allowed | errand.actions)
            errand.post(scene)

        def ends_undisturbed() -> object:
            # These are read first, since they are right once it is over.
            was_replaced = scene.pane.pid() != pid
            was_typed_into = errand and not work.takes_lines_meanwhile and scene.pane.shows(OUR_MARK)
            if is_over():
                return True
            forbid(was_replaced, "it was ended while all was well")
            forbid(was_typed_into, "a line was typed into it while it worked")
            return False

        if not oracle.watch(ends_undisturbed, 60):
            forbid(scene.model.work()[-1].state == "cut" or scene.model.our_prompts(), "its work was cut short")
            raise Unstaged("the end of the work did not happen")
        if is_hidden:
            oracle.let_ticks_pass(2)
        self.give_up(self.drawn.habit, errand.actions if errand else NOTHING)
        if errand:
            oracle.demand_delivery(errand.words, PROMPTLY)

    def play_outage(self, outage: Outage) -> None:
        scene, oracle, habit = self.scene, self.oracle, self.drawn.habit
        if outage.company != "in a turn":
            self.take_up(habit)
        first_message = len(scene.messages())
        # Behind a view no line can be typed, and the manual then has a hung agent restarted.
        fallback = plots.RESTART if "hold" in habit.invites else NOTHING
        oracle.allow(oracle.allowed | outage.remedies | fallback)
        oracle.is_out = True
        oracle.prompts_allowed = outage.prompts + bool(fallback)
        if outage.ends_the_conversation:
            oracle.keepsake = None
        oracle.deliveries.append(LETTER)
        self.timers.sends_a_letter = self.drawn.sends_a_letter

        pid = scene.pid()
        outage.strike(scene)
        oracle.no_disruption_before = time.time() + outage.grace
        if outage.company == "in a turn":
            self.take_up(habit)

        def is_cured() -> object:
            return outage.is_cured(scene)

        def is_reported() -> bool:
            return oracle.owner_was_told(first_message)

        if outage.mend:
            oracle.demand("alert", is_reported, outage.deadline)
            if outage.never_passes_by_itself:
                oracle.demand("call to act", lambda: scene.messages()[-1].is_loud, 5)
            if outage.closes_the_gate:
                oracle.demand("closing of the gate", lambda: self.timers.gate_is_closed, PROMPTLY)
            outage.mend(scene)
        elif habit.invites or outage.an_alert_will_do:
            deadline = max(outage.deadline, ALARM_AFTER + 15)
            oracle.demand("cure and no alert", lambda: is_cured() or is_reported(), deadline)
            if outage.an_alert_will_do:
                plots.answers_again(scene)
            is_still_in_the_way = outage.company == "in a turn" and scene.pane.pid() == pid and not is_cured()
            if is_still_in_the_way or habit is habits.COPIES:
                habit.undo(scene)
        self.demand_cure(outage, is_cured)
        if outage.ends_the_conversation:
            oracle.demand("word to the owner of the lost conversation", lambda: oracle.heard(first_message), PROMPTLY)
        elif not habit.invites:
            self.expect_one_story(first_message)

    def demand_cure(self, outage: Outage, is_cured: Condition) -> None:
        setup = self.drawn.setup
        loads_unheard = setup.kind is GEMINI and not setup.hooks and "restart" in outage.remedies
        deadline = outage.deadline + (UNHEARD_LOADING if loads_unheard else 0)
        if not self.oracle.watch(is_cured, deadline):
            # On a slow machine, the Escape that was to close a view may end the turn too.
            has_acted = self.scene.actions() & {"wake", "restart"}
            if self.drawn.habit.invites and self.scene.model.work()[-1].state == "cut" and not has_acted:
                raise Unstaged("the owner's own Escape ended the hung turn")
            raise Fault(Harm.MISSED_OUTAGE, f"no cure in {deadline:.0f} s")

    def expect_one_story(self, first_message: int) -> None:
        oracle = self.oracle
        oracle.demand("opening of the gate", lambda: not self.timers.gate_is_closed, PROMPTLY)
        if oracle.owner_was_told(first_message):
            was_cleared = oracle.watch(lambda: oracle.heard(first_message)["all_clear"], PROMPTLY)
            forbid(not was_cleared, "an alarm had no all-clear")
        oracle.let_ticks_pass(2)
        heard = oracle.heard(first_message)
        forbid(heard["alarm"] + heard["hold"] > 1 or heard["all_clear"] > 1, f"one outage was told as {dict(heard)}")

    def wind_down(self) -> None:
        oracle, timers = self.oracle, self.timers
        oracle.demand("opening of the gate", lambda: not timers.gate_is_closed, PROMPTLY)
        if timers.letter_is_held:
            oracle.demand_delivery(LETTER, PROMPTLY)
        if timers.gate_closings:
            oracle.demand("notice to the sender who was turned away", self.scene.notices, PROMPTLY)
        oracle.let_ticks_pass(1)
        oracle.allow(self.drawn.habit.invites if isinstance(self.drawn.plot, Outage) else NOTHING)
        oracle.let_ticks_pass(2)
        forbid(len(self.scene.notices()) > timers.gate_closings, "a sender was told twice that it is back")
