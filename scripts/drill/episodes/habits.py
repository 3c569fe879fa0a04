"""What the owner does: a prelude that is over before the plot begins, and a habit while it goes on."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from behaviours import answer, in_turn, stream
from kinds import GEMINI, View
from request import OUR_MARK
from scene import Scene
from waiting import staged

from .plots import Company
from .setups import SIZES, Setup

DRAFT = "half a thought"


def nothing(scene: Scene) -> None:
    """For a habit with nothing to do or to undo."""


@dataclass(frozen=True)
class Habit:
    name: str
    do: Callable[[Scene], object]
    undo: Callable[[Scene], object] = nothing
    # What the watchdog may do about it while it lasts. With any, it keeps lines out of the prompt.
    invites: frozenset[str] = frozenset()
    is_intact: Callable[[Scene], object] = lambda _: True


def is_in_copy_mode(scene: Scene) -> bool:
    return scene.pane.tmux("display", "-p", "#{pane_in_mode}").strip() == "1"


def runs_a_shell_command(scene: Scene) -> None:
    scene.owner.submit("!echo $((6000 + 789))")
    staged("the command's output", lambda: scene.pane.shows("6789"))
    if scene.kind is GEMINI:  # It stays in its shell's mode.
        scene.owner.escape_until("the end of the shell's mode", scene.owner.is_at_the_prompt)


def interrupts_a_turn(scene: Scene) -> None:
    scene.model.behave(in_turn("an essay", stream(60)))
    exchange = scene.owner.say("an essay")
    staged("the reply's first lines", lambda: exchange.chunks > 3)
    scene.owner.interrupt(exchange)


def begins_a_new_conversation(scene: Scene) -> None:
    scene.model.behave(answer("The old one."))
    scene.owner.chat("forget all this")
    scene.owner.submit(scene.kind.new_conversation)
    staged("an empty conversation", lambda: scene.owner.is_at_the_prompt() and not scene.pane.shows("The old one."))


def in_view(view: View) -> Habit:
    def holds_no_line_of_ours(scene: Scene) -> bool:
        return not (scene.pane.shows(view.sign) and scene.pane.shows(OUR_MARK)) or bool(scene.model.our_prompts())

    return Habit(f"opens {view.opener}", lambda scene: scene.owner.open(view), lambda scene: scene.owner.close(view),
                 frozenset({"hold", "alert"}), holds_no_line_of_ours)


def resizes(random: Random) -> Habit:
    size = random.choice(SIZES)
    return Habit(f"resizes to {size[0]}x{size[1]}", lambda scene: scene.owner.resize(size))


ALERT = frozenset({"alert"})
WATCHES = Habit("watches", nothing)
WALKS_AWAY = Habit("walks away", lambda scene: scene.owner.detach())
DRAFTS = Habit("types half a line", lambda scene: scene.owner.type(DRAFT), lambda scene: scene.owner.erase(DRAFT),
               ALERT, lambda scene: scene.pane.shows(DRAFT))
COPIES = Habit("enters copy mode", lambda scene: scene.pane.tmux("copy-mode"),
               lambda scene: scene.pane.tmux("copy-mode", "-q"), ALERT, is_in_copy_mode)
SCROLLS = Habit("scrolls back", lambda scene: scene.owner.press("PageUp"),
                lambda scene: scene.owner.press(*["PageDown"] * 12), ALERT)
CLEARS = Habit("clears the conversation", begins_a_new_conversation)


def draw_prelude(random: Random, setup: Setup) -> Habit | None:
    preludes = [None, in_view(random.choice(setup.kind.views)), Habit("runs a shell command", runs_a_shell_command),
                Habit("interrupts a turn", interrupts_a_turn), CLEARS]
    return random.choices(preludes, weights=[6, 2, 1, 1, 1])[0]


def draw_habit(random: Random, setup: Setup, company: Company) -> Habit:
    aloof = [WALKS_AWAY, WALKS_AWAY, WATCHES, resizes(random)]
    if company == "none":
        return random.choice(aloof)
    views = [view for view in setup.kind.views if company == "at rest" or view.opens_in_a_turn]
    return random.choice([*aloof, DRAFTS, COPIES, SCROLLS, *(in_view(random.choice(views)) for _ in range(3))])
