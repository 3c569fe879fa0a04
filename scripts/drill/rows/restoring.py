"""An agent comes back as its owner left it, or both are told what is lost."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import behaviours
import processes
from behaviours import DOWN, FULL, LIMIT, Behaviour, answer, hang, refuse, when
from kinds import CLAUDE, CODEX, GEMINI, OPENCODE, PI
from reply import Call, Piece, Text
from request import Request
from scene import TIMEOUT, Scene
from waiting import comes_true, expect, staged

from .steps import KEEPSAKE, answered_prompt, begin, comes_back_with, warm_up, warm_up_resuming
from .table import row

PLAN_SIGNS = {CLAUDE.name: "plan mode on", CODEX.name: "Plan mode", GEMINI.name: "plan Shift+Tab",
              OPENCODE.name: "Plan · mock"}
TASK = "send the invoices"
LOOP = "/loop watch the deploy"
RECURRING = "check the queue"


def with_full_leave(scene: Scene) -> list[str]:
    """The command with which it is asked nothing."""
    scene.env["IS_SANDBOX"] = "1"
    scene.home.set_for_claude(skipDangerousModePermissionPrompt=True)
    commands = {CLAUDE.name: ["claude", "--dangerously-skip-permissions"], CODEX.name: ["codex", "--yolo"],
                GEMINI.name: [*GEMINI.command, "--yolo"]}
    return commands.get(scene.kind.name, scene.kind.command)


def hide_behind_a_wrapper(scene: Scene, command: list[str]) -> None:
    scene.home.announce_codex("0.0.1")
    scene.configure(command=[scene.home.script("go", f"exec {' '.join(command + scene.kind.resume)}")],
                    fresh_command=[scene.home.script("anew", f"exec {' '.join(command)}")], profile=scene.kind.name)


def plans(scene: Scene) -> None:
    scene.start()
    scene.owner.chat("hello")
    if scene.kind is OPENCODE:
        scene.owner.press("Tab")
    else:
        scene.owner.submit("/plan")
    staged("plan mode", lambda: scene.pane.shows(PLAN_SIGNS[scene.kind.name]))
    scene.owner.chat("only plan it")
    scene.tick()
    scene.count_from_here()


def is_prompted_in_plan_mode(scene: Scene) -> None:
    scene.model.behave(hang())
    scene.tick_until("a prompt of ours", scene.our_prompts, 90)
    staged("its footer", lambda: scene.pane.shows(scene.kind.busy_sign))
    expect(scene.pane.shows(PLAN_SIGNS[scene.kind.name]), "it was told to carry on out of plan mode")


@row("It plans, though its command gives it full leave; then it crashes", CLAUDE, CODEX, GEMINI, OPENCODE)
def plan_mode(scene: Scene) -> None:
    scene.configure(command=with_full_leave(scene) + scene.kind.resume)
    plans(scene)
    scene.crash()
    is_prompted_in_plan_mode(scene)


@row("It plans behind a wrapper; then it gets a new conversation", CLAUDE, CODEX, GEMINI)
def plan_mode_behind_a_wrapper(scene: Scene) -> None:
    hide_behind_a_wrapper(scene, scene.kind.command)
    plans(scene)
    scene.must("watchchain", "restart", "main", "--fresh", "--now")
    is_prompted_in_plan_mode(scene)


@row("The owner makes it read-only, though its command gives it full leave; then it crashes", CODEX)
def permissions(scene: Scene) -> None:
    scene.configure(command=with_full_leave(scene) + scene.kind.resume)
    warm_up(scene)
    scene.owner.submit("/permissions")
    staged("the menu", lambda: scene.pane.shows("4. Read Only"))
    scene.owner.press("4")
    scene.converse("only read it")
    scene.tick()
    scene.crash()
    rules = comes_back_with(scene).body.rpartition("`sandbox_mode` is `")[2]
    expect(rules.startswith("read-only"), f"its sandbox is {rules[:18]}")


@row("The owner picks another model than its command names; then it crashes", CLAUDE, CODEX, PI, OPENCODE)
def picked_model(scene: Scene) -> None:
    scene.home.add_a_second_model()
    flags = {CLAUDE.name: ["--model", "sonnet"], CODEX.name: ["-m", "mock"], OPENCODE.name: ["-m", "mock/mock"]}
    scene.configure(command=[*scene.resuming, *flags.get(scene.kind.name, [])])
    warm_up(scene)
    first = scene.model.work()[-1].request.model
    scene.owner.submit({CLAUDE.name: "/model haiku", CODEX.name: "/model", PI.name: "/model mock/other",
                        OPENCODE.name: "/models"}[scene.kind.name])
    keys = {CODEX.name: ["2", "Enter"], PI.name: ["Enter"], OPENCODE.name: ["other", "Enter"]}
    for key in keys.get(scene.kind.name, []):
        time.sleep(1.5)
        scene.owner.press(key)
    if comes_true(lambda: scene.pane.shows("1. Yes"), 2):
        scene.owner.press("Enter")
        time.sleep(2)
    scene.converse("go on with this one")
    picked = scene.model.work()[-1].request.model
    staged("another model", lambda: picked != first, 1)
    scene.tick()
    scene.crash()
    expect(comes_back_with(scene).model == picked, f"it went back from {picked} to {first}")


@row("It works in a worktree; then it crashes, and later gets a new conversation", CLAUDE, CODEX, GEMINI)
def worktree(scene: Scene) -> None:
    scene.home.make_a_repository()
    scene.configure(command=[*with_full_leave(scene), "--worktree", *scene.kind.resume])
    scene.model.behave(behaviours.run(f"pwd >> {scene.root}/places"))
    warm_up(scene)
    scene.tick()
    scene.crash()
    scene.tick_until("its second command", lambda: len(scene.home.read("places").split()) == 2, 90)
    expect(scene.model.work()[-1].request.mentions(KEEPSAKE), "it came back without its conversation")
    scene.recover()
    scene.must("watchchain", "restart", "main", "--fresh")
    scene.tick_until("its third command", lambda: len(scene.home.read("places").split()) == 3, 90)
    places = set(scene.home.read("places").split())
    expect(len(places) == 1 and "worktrees" in min(places), f"it worked in {sorted(places)}")


@row("Its command holds a task; then it crashes")
def first_prompt(scene: Scene) -> None:
    flag = {GEMINI.name: ["-i"], OPENCODE.name: ["--prompt"]}.get(scene.kind.name, [])
    scene.configure(command=[*scene.resuming, *flag, TASK])
    scene.tick_until("the task", lambda: any(TASK in exchange.request.prompt for exchange in scene.model.work()), 90)
    scene.start()
    scene.leaves_alone_for(2)
    scene.crash()
    expect(comes_back_with(scene, TASK).prompts.count(TASK) == 1, "the task was ordered again")


def pursues_a_goal_through(scene: Scene, fault: Behaviour) -> None:
    def is_pursued() -> bool:
        return scene.pane.shows("Pursuing goal") and not scene.status()["incident"]

    warm_up_resuming(scene)
    scene.model.behave(behaviours.paced(1, behaviours.run("date")))
    scene.owner.submit("/goal port every module")
    staged("its goal", is_pursued)
    scene.model.behave(fault)
    scene.await_action("hold", "wake", patience=90)
    scene.model.behave(behaviours.paced(1, behaviours.run("date")))
    scene.tick_until("its goal going on", is_pursued)
    before = len(scene.model.work())
    scene.tick_until("two more turns", lambda: len(scene.model.work()) > before + 4)


@row("A usage limit parks its goal", CODEX)
def goal_and_a_limit(scene: Scene) -> None:
    pursues_a_goal_through(scene, refuse(LIMIT))


@row("Our wake parks its goal", CODEX)
def goal_and_a_wake(scene: Scene) -> None:
    pursues_a_goal_through(scene, hang())


def sets_up(scene: Scene, *calls: Call) -> None:
    def behaviour(request: Request) -> Iterator[Piece]:
        done = len(request.results)
        yield calls[done] if "set it up" in request.prompt and done < len(calls) else Text("Finished.")

    scene.configure(command=with_full_leave(scene) + scene.kind.resume)
    warm_up(scene)
    scene.model.behave(behaviour)
    scene.converse("set it up")


def names_its_loop(scene: Scene, is_woken: bool) -> None:
    sets_up(scene, Call("ScheduleWakeup", {"delaySeconds": 1200, "reason": "waiting", "prompt": LOOP, "noop": False}))
    if is_woken:
        begin(scene, behaviours.stall_half_way())
    else:
        scene.crash()
    expect(LOOP in answered_prompt(scene).prompt, "the agent was not told that its loop has ended")
    scene.tick_until("word to the owner", lambda: LOOP in scene.alerts())


@row("A crash ends its self-paced loop", CLAUDE)
def loop_and_a_crash(scene: Scene) -> None:
    names_its_loop(scene, is_woken=False)


@row("Our wake ends its self-paced loop", CLAUDE)
def loop_and_a_wake(scene: Scene) -> None:
    names_its_loop(scene, is_woken=True)


@row("It is due for rotation, with a command in the background", CLAUDE, CODEX, GEMINI)
def background(scene: Scene) -> None:
    command = "sleep 15; touch migrated"
    sets_up(scene, *{
        CLAUDE.name: [Call("CronCreate", {"cron": "0 0 1 1 *", "prompt": RECURRING, "recurring": True}),
                      Call("Bash", {"command": command, "run_in_background": True})],
        CODEX.name: [Call("exec_command", {"cmd": command, "yield_time_ms": 500})],
        GEMINI.name: [Call("run_shell_command", {"command": command, "is_background": True})],
    }[scene.kind.name])
    scene.configure(rotate_after=1)
    scene.await_action("restart")
    expect((scene.home.project / "migrated").exists(), "the rotation ended the command")
    scene.recover()
    if scene.kind is CLAUDE:
        expect(RECURRING in scene.our_prompts()[-1], "the new conversation was not told of the recurring task")
        scene.tick_until("word to the owner", lambda: RECURRING in scene.alerts())


@row("It is started twice before the network is up", CODEX)
def starts_offline(scene: Scene) -> None:
    scene.home.log_in_to_chatgpt()
    # Longer than Codex takes to fail, so that each failed start is followed by a wait.
    scene.configure(backoff=10)
    warm_up_resuming(scene)
    scene.model.is_online = False
    scene.pane.server("kill-server")
    scene.tick_until("two failed starts", lambda: sum(event["event"] == "wait" for event in scene.events()) >= 2)
    scene.model.is_online = True
    scene.recover()
    expect(scene.model.work()[-1].request.mentions(KEEPSAKE), "it came back without its conversation")


def waits_it_out(scene: Scene, mend: Callable[[], None]) -> None:
    exchanges = len(scene.model.exchanges)
    scene.owner.submit("go on")
    scene.await_action("hold")
    scene.leaves_alone_for(3 * TIMEOUT, but={"hold"})
    # Claude Code's last minute of waiting looks like a quick retry, which no real `timeout` is shorter than.
    scene.configure(timeout=70, alarm_after=140)
    mend()
    scene.leaves_alone_until("its next try", lambda: not scene.status()["degraded"], but={"hold"})
    expect(scene.model.work(exchanges)[-1].request.mentions(KEEPSAKE), "it lost its conversation")


@row("The network is gone, and it waits for that by itself", CODEX)
def network_down(scene: Scene) -> None:
    warm_up_resuming(scene)
    scene.model.close()
    waits_it_out(scene, scene.model.reopen)


@row("It waits out a rate limit by itself", CLAUDE)
def limit_waited_out(scene: Scene) -> None:
    scene.env["CLAUDE_CODE_RETRY_WATCHDOG"] = "1"
    warm_up_resuming(scene)
    scene.model.behave(refuse(replace(LIMIT, headers={"retry-after": "100", "x-should-retry": "true"})))
    waits_it_out(scene, lambda: scene.model.behave(answer()))


@row("Its compaction meets an overload", CLAUDE, PI)
def overload_in_a_compaction(scene: Scene) -> None:
    def with_summaries(summary: Behaviour) -> Behaviour:
        is_full = when(lambda request: request.mentions(f"remember the {KEEPSAKE}"), refuse(FULL))
        return when(lambda request: request.purpose == "summary", summary, is_full)

    scene.home.merge(".pi/agent/settings.json", compaction={"keepRecentTokens": 5}, retry={"baseDelayMs": 200})
    warm_up_resuming(scene)
    scene.converse("a second step")
    scene.converse("a third step")
    scene.model.behave(with_summaries(refuse(DOWN)))
    scene.owner.say("one more thing")
    staged("the failure", lambda: scene.pane.shows("compaction failed") or scene.pane.shows("recovery failed"), 50)
    scene.await_action("hold", "restart")
    scene.model.behave(with_summaries(answer(f"<summary>It is about a {KEEPSAKE}.</summary>")))
    scene.recover()
    expect(scene.model.work()[-1].request.mentions(KEEPSAKE), "it lost its conversation")


@row("The owner logs in to another account, in another terminal", CODEX)
def stale_login(scene: Scene) -> None:
    scene.home.log_in_to_chatgpt()
    warm_up_resuming(scene)
    scene.model.token = "new-token"
    scene.owner.say("go on")
    scene.await_action("hold")
    scene.home.log_in_to_chatgpt("new-token", "second")
    comes_back_with(scene)
    expect(scene.status()["restarts"] <= 1, "it was restarted more than once")


@row("A dialog comes at each start, and the owner has answered it for good", CLAUDE)
def dialog_of_the_start(scene: Scene) -> None:
    def dialog() -> str:
        found = json.loads(scene.run("watchchain", "peek", "main", "--json").stdout)["dialog"]
        return str(found["id"]) if found else ""

    scene.home.add_mute_server()
    scene.home.merge(".claude.json", cachedGrowthBookFeatures={"tengu_harbor": True})
    scene.configure(command=[*scene.resuming, "--dangerously-load-development-channels", "server:mute"])
    scene.tick()
    staged("the dialog", dialog)
    scene.must("watchchain", "answer", "main", dialog(), "1", "--always")
    warm_up(scene)
    scene.crash()
    comes_back_with(scene)
    expect(any(event["event"] == "answer" for event in scene.events()), "its use is not in the log")


@row("It crashes, and its MCP server outlives its input", CLAUDE, CODEX)
def orphaned_server(scene: Scene) -> None:
    server = scene.home.script("server", f'echo $$ >> {scene.root}/servers; trap "" HUP; "{sys.executable}" "$@"; exec sleep 600')
    scene.home.add_mute_server(server)
    warm_up_resuming(scene)
    staged("its server", lambda: scene.home.read("servers"))
    old = [int(pid) for pid in scene.home.read("servers").split()]
    scene.crash()
    comes_back_with(scene)
    expect(not any(processes.is_alive(pid) for pid in old), "the old server still runs")


@row("It is stopped behind a wrapper, after the owner has started its daemon", CODEX)
def stopped_behind_a_wrapper(scene: Scene) -> None:
    hide_behind_a_wrapper(scene, ["codex"])
    scene.home.set_for_codex('sandbox_mode = "danger-full-access"')
    scene.pane.server("new-session", "-d", "-s", "own", "-c", str(scene.home.project), "codex")
    staged("the daemon", lambda: "app-server" in scene.run("ps", "-eo", "args").stdout)
    scene.start()
    first = begin(scene, behaviours.batch(1000))
    staged("its work", lambda: len(scene.model.turn(first)) > 3)
    expect(scene.status()["conversation"], "its transcript is not found")
    scene.must("watchchain", "stop", "main")
    requests = len(scene.model.work())
    time.sleep(4)
    expect(len(scene.model.work()) == requests, "it works on")
    expect(scene.pane.server("has-session", "-t", "=own", ";", "display", "-p", "there"), "the owner's copy was ended")
