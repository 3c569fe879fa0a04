"""What people hear: one alarm and one all-clear for an outage, none without one, and `explain`."""

import json
import time

from behaviours import Behaviour, answer, call_mute_server, hang, loop, run
from kinds import CLAUDE
from scene import TIMEOUT, Scene
from waiting import expect, staged, until

from .steps import appoint_judge, begin, warm_up, warm_up_resuming
from .table import row

ALARM_AFTER = 2 * TIMEOUT


def run_every_watcher(scene: Scene, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        scene.tick()
        scene.run("tripwire-check")
        scene.run("notify-channels")
        time.sleep(0.7)


def kinds_heard(scene: Scene) -> list[str]:
    return [message.kind for message in scene.messages()]


@row("An outage that both watchers see")
def one_story(scene: Scene) -> None:
    scene.configure(alarm_after=ALARM_AFTER)
    warm_up(scene)
    scene.configure(policy="alert")
    exchange = begin(scene, hang())
    run_every_watcher(scene, ALARM_AFTER + 8)
    scene.model.behave(answer())
    staged("the late reply", lambda: exchange.state == "answered")
    run_every_watcher(scene, 6)
    expect(kinds_heard(scene) == ["alarm", "all_clear"], f"the owner heard {kinds_heard(scene)}")


@row("From a crash to the sender's notice and their message, with no tick")
def no_tick(scene: Scene) -> None:
    warm_up_resuming(scene)
    scene.crash()
    gate = ("degraded-flag", "gate", "main", "--channel", "chat", "--hold")
    until("the gate's reply", lambda: scene.run(*gate, stdin="Is the ferry running?").returncode == 1, 10)
    until("the sender's notice", scene.notices, 40)
    until("their message", lambda: any("ferry" in each.request.prompt for each in scene.model.work()), 30)


@row("Policy `alert`, before `alarm_after`")
def not_before_alarm_after(scene: Scene) -> None:
    warm_up(scene)
    scene.configure(policy="alert", alarm_after=600)
    begin(scene, hang())
    run_every_watcher(scene, 2 * TIMEOUT)
    expect(not scene.alerts(), "there was an alarm")


@row("A tool call runs past `alarm_after`")
def long_tool_call(scene: Scene) -> None:
    scene.home.allow_tools()
    scene.configure(alarm_after=ALARM_AFTER)
    warm_up(scene)
    begin(scene, run("sleep 300"))
    run_every_watcher(scene, ALARM_AFTER + 8)
    expect(not scene.alerts(), "there was an alarm")


@row("A removed agent goes on working", CLAUDE)
def removed(scene: Scene) -> None:
    warm_up(scene)
    scene.must("watchchain", "remove", "main")
    scene.owner.chat("one more turn")
    deadline = time.monotonic() + 5
    while time.monotonic() < deadline:
        scene.run("tripwire-check")
        scene.run("tripwire-check", "--max-age", "1")
        time.sleep(0.7)
    expect(not scene.alerts(), "there was an alarm")


@row("A pause ends", CLAUDE)
def pause_ends(scene: Scene) -> None:
    scene.configure(alarm_after=ALARM_AFTER)
    warm_up(scene)
    scene.must("watchchain", "pause", "main")
    run_every_watcher(scene, ALARM_AFTER + 2)
    scene.must("watchchain", "resume", "main")
    scene.run("tripwire-check")
    run_every_watcher(scene, 5)
    expect(not scene.alerts() and not scene.actions(), "the end of the pause was taken for an outage")


def judge_is_asked(scene: Scene, behaviour: Behaviour) -> None:
    judges_model = appoint_judge(scene)
    scene.home.allow_tools()
    warm_up(scene)
    begin(scene, behaviour)
    scene.home.write("inbox", "feed the heron")
    scene.tick_until("a question to the judge", lambda: judges_model.exchanges, 4 * TIMEOUT)
    question = judges_model.exchanges[0].request.prompt.lower()
    expect(any(words in question for words in ("feed the heron", "inbox", "work_waiting")),
           "the judge was not shown what work is waiting")
    expect(not scene.actions() & {"wake", "restart"}, "the judge was not heeded")


@row("The judge is asked about a hung tool call", CLAUDE)
def judged_tool_call(scene: Scene) -> None:
    scene.home.add_mute_server()
    judge_is_asked(scene, call_mute_server())


@row("The judge is asked about a loop", CLAUDE)
def judged_loop(scene: Scene) -> None:
    judge_is_asked(scene, loop())


@row("`explain` tells rest, work and a death apart")
def explained(scene: Scene) -> None:
    def situation() -> object:
        expect(scene.must("watchchain", "explain", "main").strip(), "`explain` printed nothing")
        return json.loads(scene.must("watchchain", "explain", "main", "--json")).get("situation")

    scene.configure(restart_at_once=False)
    warm_up_resuming(scene)
    seen = [situation()]
    begin(scene, hang())
    scene.tick_until("a busy agent", lambda: scene.status()["state"] == "busy")
    seen.append(situation())
    scene.crash()
    seen.append(situation())
    expect(len({json.dumps(each) for each in seen if each}) == 3, f"its situations were {seen}")
    expect(not scene.actions(), "`explain` acted")
