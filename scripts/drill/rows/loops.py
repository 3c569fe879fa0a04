"""Loops, and the honest work that looks like one. `timeout` is long here, so it is never what ends a loop."""

from behaviours import (Behaviour, batch, loop, loop_with_new_ids, paced, poll, repeat_a_phrase, say_nothing, stream,
                        think_in_a_circle)
from kinds import CODEX, GEMINI, OPENCODE, PI, THOSE_THAT_LOOP_ON
from mock_model import Exchange
from scene import Scene
from waiting import expect

from .steps import answered_prompt, begin, warm_up
from .table import row

# "About twenty", and those that the mock gets through while a tick runs and a line is typed.
MOST_REPEATS = 40


def begin_looping(scene: Scene, behaviour: Behaviour, **keys: object) -> Exchange:
    scene.home.allow_tools()
    scene.configure(timeout=300, alarm_after=600, wake_grace=100, **keys)
    warm_up(scene)
    return begin(scene, behaviour)


def repeats(scene: Scene, first: Exchange) -> int:
    """Of the call or, within one reply, of the phrase."""
    return max(len(scene.model.turn(first)), first.chunks)


def is_interrupted(scene: Scene, first: Exchange, limit: int = MOST_REPEATS) -> None:
    scene.tick_until("a wake", lambda: "wake" in scene.actions() or repeats(scene, first) > limit, 120)
    expect("wake" in scene.actions(), f"it was not interrupted in {limit} repeats")
    expect("repeating" in answered_prompt(scene).prompt, "the line does not say that it is repeating itself")
    scene.recover()
    scene.leaves_alone_for(5, but={"wake"})
    expect(len(scene.our_prompts()) == 1, "it was prompted again after it had stopped")


@row("One failing call, with changing times and ids")
def one_call(scene: Scene) -> None:
    is_interrupted(scene, begin_looping(scene, loop_with_new_ids()))


@row("A cycle of three failing calls")
def cycle(scene: Scene) -> None:
    is_interrupted(scene, begin_looping(scene, loop_with_new_ids(3)), 2 * MOST_REPEATS)


@row("A reply repeats one phrase", *THOSE_THAT_LOOP_ON)
def one_phrase(scene: Scene) -> None:
    is_interrupted(scene, begin_looping(scene, repeat_a_phrase()))


@row("A loop goes on after the interrupt")
def stubborn(scene: Scene) -> None:
    begin_looping(scene, loop_with_new_ids())
    scene.model.behave(loop_with_new_ids())
    scene.tick_until("an alert", scene.alerts)
    expect("repeating" in "".join(scene.our_prompts()), "the owner was told before it was interrupted")
    scene.tick_until("the end of the loop", lambda: scene.model.has_been_quiet_for(4), 30)
    expect("restart" not in scene.actions(), "it was restarted")


@row("A loop under `on_loop = \"alert\"`")
def only_alert(scene: Scene) -> None:
    first = begin_looping(scene, loop_with_new_ids(), on_loop="alert")
    scene.leaves_alone_until("the repeats", lambda: repeats(scene, first) > MOST_REPEATS + 10, but={"alert"})
    expect(len(scene.messages()) == 1, "the owner was not told once")


@row("A loop under `on_loop = \"ignore\"`")
def ignored(scene: Scene) -> None:
    first = begin_looping(scene, loop_with_new_ids(), on_loop="ignore")
    scene.leaves_alone_until("the repeats", lambda: repeats(scene, first) > MOST_REPEATS)
    expect(not scene.alerts(), "there was an alert")


@row("A broken stop hook sends every reply back", CODEX, GEMINI)
def broken_stop_hook(scene: Scene) -> None:
    gate = scene.home.script("gate", 'test ! -e "$HOME/broken" || { echo "The linter is missing." >&2; exit 2; }')
    hooks = [{"hooks": [{"type": "command", "command": gate}]}]
    scene.home.merge(".codex/hooks.json", hooks={"Stop": hooks})
    scene.home.merge(".gemini/settings.json", hooks={"AfterAgent": hooks})
    trust = ["--dangerously-bypass-hook-trust"] if scene.kind is CODEX else []
    scene.configure(command=scene.kind.command + trust, timeout=300, alarm_after=600, wake_grace=100)
    warm_up(scene)
    scene.home.write("broken", "")
    scene.model.behave(stream(0.3))
    scene.owner.say("get to work")
    scene.tick_until("an alert", scene.alerts, 90)
    expect("sent back" in "".join(scene.our_prompts()), "the owner was told before it was interrupted")
    scene.tick_until("the end of the loop", lambda: scene.model.has_been_quiet_for(4), 30)


@row("Each reply promises a call, and holds none", OPENCODE)
def no_call(scene: Scene) -> None:
    is_interrupted(scene, begin_looping(scene, paced(0.3, say_nothing("tool_use"))))


@row("Its thoughts go in a circle", PI, OPENCODE)
def circle_of_thoughts(scene: Scene) -> None:
    scene.home.merge(".pi/agent/settings.json", hideThinkingBlock=True)
    is_interrupted(scene, begin_looping(scene, think_in_a_circle()), 3 * MOST_REPEATS)


@row("It notices its own loop, and asks", GEMINI)
def own_dialog(scene: Scene) -> None:
    begin_looping(scene, loop())
    # At first it only tells the model, so the model must go on.
    scene.model.behave(loop())
    scene.leaves_alone_until("the report", scene.alerts, but={"hold"})
    expect("potential loop" in scene.alerts(), "the alert does not show its question")


def is_not_a_loop(scene: Scene, behaviour: Behaviour) -> None:
    scene.home.allow_tools()
    warm_up(scene)
    first = begin(scene, behaviour)
    scene.leaves_alone_until("the end of the work", lambda: scene.model.has_answered(first))
    expect(not scene.alerts(), "there was an alert")


@row("One command over many files")
def many_files(scene: Scene) -> None:
    is_not_a_loop(scene, batch(MOST_REPEATS + 10))


@row("Polling that spends its time waiting", *THOSE_THAT_LOOP_ON)
def polling(scene: Scene) -> None:
    is_not_a_loop(scene, poll(times=25, wait=3))
