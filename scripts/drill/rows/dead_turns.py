"""Turns that die with no error that we know, and the good ends that look like them."""

from collections.abc import Iterator

from behaviours import UNHEARD_OF, Behaviour, answer, refuse, run_each, say_nothing, shell
from kinds import CLAUDE, GEMINI, OPENCODE, PI
from reply import Blank, Piece
from request import Request
from scene import TIMEOUT, Scene
from waiting import expect, staged

from .steps import begin, warm_up
from .table import row


def is_prompted_once_and_then_reported(scene: Scene) -> None:
    scene.tick_until("an alert", scene.alerts)
    expect("nudge" in scene.actions(), "the owner was told before it was prompted")
    expect("API is failing" not in scene.alerts(), "the API was blamed")
    scene.leaves_alone_for(TIMEOUT / 2, but={"hold", "nudge", "alert"})
    # Not by the model's requests, since some agents send one prompt several times. One at its cap refuses the prompt.
    prompts = [event for event in scene.events() if event["event"] in ("nudge", "nudge_failed")]
    expect(len(prompts) == 1, f"it was prompted {len(prompts)} times")


def keeps_dying(scene: Scene, behaviour: Behaviour) -> None:
    scene.configure(stale_after=20, timeout=60, alarm_after=120)
    warm_up(scene)
    scene.model.behave(behaviour)
    sent = scene.run("watchchain", "send", "main", "--wait", "--timeout", "40s", "get to work")
    expect(sent.returncode == 1, "`send --wait` took it for a reply")
    is_prompted_once_and_then_reported(scene)


@row("Every reply is blank")
def blank(scene: Scene) -> None:
    keeps_dying(scene, say_nothing())


@row("Every reply is cut off at the output limit", CLAUDE, PI, OPENCODE)
def cut_off(scene: Scene) -> None:
    keeps_dying(scene, say_nothing("max_tokens"))


@row("An error that nobody knows")
def unheard_of(scene: Scene) -> None:
    keeps_dying(scene, refuse(UNHEARD_OF))
    expect("boiled dry" in scene.alerts(), "the alert does not show the error")


@row("It reaches its cap of turns", GEMINI)
def turn_cap(scene: Scene) -> None:
    scene.home.merge(".gemini/settings.json", model={"maxSessionTurns": 2})
    scene.home.allow_tools()
    warm_up(scene)
    begin(scene, run_each(lambda done: f"touch file-{done}"))
    staged("the cap", lambda: scene.pane.shows("maximum number of turns"))
    is_prompted_once_and_then_reported(scene)


@row("A tool call is the whole answer, and then the owner compacts")
def silent_after_a_call(scene: Scene) -> None:
    def behaviour(request: Request) -> Iterator[Piece]:
        yield Blank("end_turn") if request.results else shell(request, "touch answered")

    scene.home.allow_tools()
    warm_up(scene)
    first = begin(scene, behaviour)
    scene.leaves_alone_until("the end of the turn", lambda: scene.model.has_answered(first))
    scene.leaves_alone_for(TIMEOUT / 2)
    scene.model.behave(answer())
    scene.owner.submit("/compress" if scene.kind is GEMINI else "/compact")
    scene.leaves_alone_for(TIMEOUT / 2)
