"""The plain cases: idle, hung, frozen, killed, in a dialog, and with its owner at the keyboard."""

import shlex

import processes
from behaviours import answer, ask_leave, hang, run
from kinds import PI
from scene import TIMEOUT, Scene
from waiting import expect, staged, until

from .steps import (appoint_judge, begin, comes_back_with, crash_and_await_a_start_with_no_tick, warm_up,
                    warm_up_resuming)
from .table import row


@row("Idle")
def idle(scene: Scene) -> None:
    scene.start()
    scene.record_at_two_widths("fresh")
    scene.leaves_alone_for(1.5 * TIMEOUT)
    expect(not scene.model.work(), "a new agent was prompted")
    scene.converse()
    scene.record_at_two_widths("idle")
    scene.leaves_alone_for(3 * TIMEOUT)
    expect(scene.run("tripwire-check").returncode == 0 and not scene.alerts(), "there was an alarm")
    expect(not scene.our_prompts(), "an idle agent cost a request")


@row("A first start with nothing to resume")
def nothing_to_resume(scene: Scene) -> None:
    scene.configure(command=scene.resuming)
    scene.start()
    scene.leaves_alone_for(TIMEOUT)
    expect(not scene.alerts() and not scene.status()["degraded"], "a first start was taken for an outage")


@row("The model call hangs")
def hung_call(scene: Scene) -> None:
    warm_up(scene)
    scene.model.behave(hang())
    scene.owner.say("think")
    scene.record_at_two_widths("busy")
    scene.await_action("wake")
    until("the wake's request", scene.our_prompts, 10)
    expect("restart" not in scene.actions(), "it was restarted before it was woken")
    scene.await_action("restart")
    scene.model.behave(answer())
    scene.recover()


@row("A hang behind a wrapper")
def behind_a_wrapper(scene: Scene) -> None:
    # We cannot turn Codex's update prompt off through a wrapper.
    scene.home.announce_codex("0.0.1")
    scene.configure(command=f"{shlex.join(scene.kind.command)}; exit $?", profile=scene.kind.name)
    scene.start()
    begin(scene, hang())
    scene.await_action("wake")
    scene.recover()
    expect("restart" not in scene.actions(), "the wake did not save the conversation")


@row("A hang that the judge, `claude -p`, excuses")
def judged(scene: Scene) -> None:
    judges_model = appoint_judge(scene)
    warm_up(scene)
    begin(scene, hang())
    scene.leaves_alone_until("the verdict", lambda: "it is thinking" in scene.run("watchchain", "log").stdout)
    expect(judges_model.exchanges[-1].request.mentions("get to work"), "the judge was not shown the screen")


@row("A tool call runs past `timeout`")
def long_tool(scene: Scene) -> None:
    scene.home.allow_tools()
    warm_up(scene)
    begin(scene, run("sleep 300"))
    staged("the tool call", lambda: scene.pane.shows("sleep 300"))
    scene.leaves_alone_for(2.5 * TIMEOUT)
    scene.record_at_two_widths("tool")
    scene.configure(max_busy=1, policy="restart")
    scene.await_action("restart")


@row("Frozen at its prompt")
def frozen(scene: Scene) -> None:
    warm_up(scene)
    processes.freeze(scene.pid())
    scene.await_action("restart")
    scene.recover()


@row("Killed")
def killed(scene: Scene) -> None:
    warm_up_resuming(scene)
    crash_and_await_a_start_with_no_tick(scene)
    comes_back_with(scene)


@row("A dialog")
def dialog(scene: Scene) -> None:
    warm_up(scene)
    if scene.kind is PI:  # pi asks no permission, so its model picker stands in.
        scene.owner.submit("/model")
    else:
        begin(scene, ask_leave("touch ../approved"))
    until("the hold", lambda: scene.status()["state"] == "held", 30)
    scene.record_at_two_widths("dialog")
    scene.home.write("inbox", "work")
    scene.leaves_alone_for(1.5 * TIMEOUT, but={"hold"})
    expect(not (scene.root / "approved").exists(), "the dialog was answered")
    expect([alert.kind for alert in scene.messages()] == ["hold"], "the owner was not told once")
    expect(scene.kind is PI or "touch ../approved" in scene.alerts(), "the alert does not show the question")


@row("A half-typed line, copy mode, then the nudge")
def owner_at_work(scene: Scene) -> None:
    draft = "half a thought"
    warm_up(scene)
    scene.owner.type(draft)
    scene.record_at_two_widths("typed")
    scene.owner.press("Home")
    scene.home.write("inbox", "work")
    scene.leaves_alone_for(1.5 * TIMEOUT, but={"alert"})
    scene.record("typed-home")
    expect(scene.pane.shows(draft) and not scene.our_prompts(), "the owner's line was touched")
    scene.owner.erase(draft)
    scene.pane.tmux("copy-mode")
    scene.leaves_alone_for(TIMEOUT, but={"alert"})
    expect(not scene.our_prompts(), "it was nudged in copy mode")
    scene.pane.tmux("send-keys", "-X", "cancel")
    scene.await_action("nudge")
    scene.leaves_alone_for(TIMEOUT, but={"alert", "nudge"})
    expect(len(scene.our_prompts()) == 1, "the work was not announced exactly once")
