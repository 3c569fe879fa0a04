"""Ceilings on tokens, on the share of the plan and on memory. The mock knows what it has served."""

import json
import sys
import time
from collections.abc import Iterator

import processes
from behaviours import FINISHED, Behaviour, answer, batch, paced, run, run_each, when
from kinds import CLAUDE, CODEX, GEMINI, OPENCODE, PI
from mock_model import Exchange
from reply import OUTPUT_TOKENS, Call, Piece, Text
from request import SUBTASK, Json, Request
from scene import Scene
from waiting import expect, staged, until

from .steps import KEEPSAKE, answered_prompt, begin, comes_back_with, warm_up_resuming
from .table import row

CONTEXT, CACHED = 1000, 400
PER_REQUEST = CONTEXT - CACHED + OUTPUT_TOKENS + CACHED // 10
ALLOWED_REQUESTS = 12
A_FEW = 5
FORKS = {CLAUDE.name: "/branch", CODEX.name: "/fork", PI.name: "/clone"}
MEGABYTE = 1 << 20
# Runs the MCP server in its own process, and holds as many megabytes as the file `leak` says.
LEAKY_SERVER = """import os, pathlib, runpy, sys, threading, time
def leak(file=pathlib.Path(__file__).with_name("leak")):
    while not file.exists():
        time.sleep(0.1)
    held = b"x" * (int(file.read_text()) << 20)
    file.unlink()
    threading.Event().wait()
threading.Thread(target=leak, daemon=True).start()
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def warm_up_metered(scene: Scene, **keys: object) -> None:
    scene.home.allow_tools()
    scene.model.context_tokens, scene.model.cached_tokens = CONTEXT, CACHED
    scene.configure(timeout=60, alarm_after=120, **keys)
    warm_up_resuming(scene)


def warm_up_with_a_low_ceiling(scene: Scene) -> None:
    warm_up_metered(scene, max_tokens=f"{ALLOWED_REQUESTS * PER_REQUEST}/day")
    scene.tick()


def answered(scene: Scene) -> list[Exchange]:
    """But for titles and the like, which no transcript has."""
    return [exchange for exchange in scene.model.work() if exchange.state in ("answered", "called")]


def served(scene: Scene) -> int:
    return len(answered(scene))


def has_counted_what_was_served(scene: Scene) -> int:
    """Gives all the tokens, unweighed."""
    tokens, cached = scene.status()["tokens"], served(scene) * CACHED
    fresh = sum(exchange.context_tokens + OUTPUT_TOKENS for exchange in answered(scene)) - cached
    expect((tokens["total_fresh"], tokens["total_cached"], tokens["last_day"]) == (fresh, cached, fresh + cached // 10),
           f"the count is {tokens}, and {fresh} fresh and {cached} cached tokens were served")
    return fresh + cached


def steady_work() -> Behaviour:
    return paced(0.3, batch(500))


def hand_to_a_subagent(scene: Scene, subagent: Behaviour) -> Behaviour:
    call = {
        CLAUDE.name: Call("Agent", {"description": "Survey", "prompt": SUBTASK, "subagent_type": "general-purpose",
                                    "run_in_background": True}),
        CODEX.name: Call("spawn_agent", {"message": SUBTASK, "fork_context": True}, namespace="multi_agent_v1"),
        GEMINI.name: Call("invoke_agent", {"agent_name": "generalist", "prompt": SUBTASK}),
        OPENCODE.name: Call("task", {"description": "Survey", "prompt": SUBTASK, "subagent_type": "general"}),
    }[scene.kind.name]

    def behaviour(request: Request) -> Iterator[Piece]:
        if request.purpose == "subagent":
            yield from subagent(request)
        else:
            yield call if request.prompt == "delegate it" and not request.results else Text(FINISHED)

    return behaviour


def comes_to_a_halt(scene: Scene, most: int = ALLOWED_REQUESTS + A_FEW) -> None:
    """With no tick, since a tick comes only once a minute."""
    until("the hold", lambda: scene.status()["degraded"] or served(scene) > most, 90)
    until("the end of its requests", lambda: scene.model.has_been_quiet_for(6) or served(scene) > most, 90)
    expect(served(scene) <= most, f"it made {served(scene)} requests")
    scene.count_from_here()
    scene.leaves_alone_for(6, but={"hold"})
    expect(not scene.model.work(scene.first_exchange), "it went on by itself")
    expect(scene.status()["state"] == "held", "it is not shown as held")


def resume(scene: Scene) -> None:
    scene.model.behave(answer())
    scene.must("watchchain", "resume", "main")


def ccusage_total(scene: Scene) -> int:
    totals = json.loads(scene.must("ccusage", scene.kind.name, "daily", "--offline", "--json"))["totals"]
    return int(totals["totalTokens"])


@row("Its tokens are counted through a subagent, a fork and a resume")
def counts(scene: Scene) -> None:
    # ccusage takes equal counts in a fork for a replay, and those of its first second too.
    scene.model.growth = 17
    warm_up_metered(scene, max_tokens="100M/week")
    if scene.kind is not PI:
        scene.model.behave(hand_to_a_subagent(scene, paced(2, run("true"))))
        scene.owner.say("delegate it")
        staged("the subagent's end", lambda: len(scene.model.subagents()) > 1 and scene.model.has_been_quiet_for(4))
    scene.tick()
    if fork := FORKS.get(scene.kind.name):
        scene.owner.submit(fork)
        staged("the fork", lambda: any(map(scene.pane.shows, ("Branched", "Fork created", "Cloned"))))
        scene.owner.chat("after the fork")
        scene.tick()
    scene.crash()
    comes_back_with(scene)

    scene.leaves_alone_for(2, but={"start"})
    counted = has_counted_what_was_served(scene)
    if scene.kind in (CLAUDE, CODEX):
        expect(ccusage_total(scene) == counted, f"ccusage counts {ccusage_total(scene)}, and we count {counted}")


@row("Its compaction is counted", CLAUDE, CODEX, PI, OPENCODE)
def compaction(scene: Scene) -> None:
    scene.home.merge(".pi/agent/settings.json", compaction={"keepRecentTokens": 5})
    warm_up_metered(scene, max_tokens="100M/week")
    scene.converse("a second step")
    scene.owner.submit("/compact")
    staged("the summary", lambda: scene.model.work()[-1].request.purpose == "summary")
    staged("its end", lambda: scene.model.has_been_quiet_for(4))
    has_counted_what_was_served(scene)


@row("It works steadily past max_tokens")
def past_its_tokens(scene: Scene) -> None:
    warm_up_with_a_low_ceiling(scene)
    scene.model.behave(steady_work())
    scene.must("watchchain", "send", "main", "get to work")
    comes_to_a_halt(scene)
    expect([message.kind for message in scene.messages()] in (["message", "hold"], ["hold"]), "it was not told once")
    gate = scene.run("degraded-flag", "gate", "main", "--channel", "chat", "--hold", stdin="Is the ferry running?")
    expect("usage limit" in gate.stdout, "a sender is not told of the limit")
    resume(scene)
    expect(comes_back_with(scene).mentions("get to work"), "its task is gone")
    scene.tick_until("the held message", lambda: scene.model.work()[-1].request.mentions("ferry"))
    scene.tick_until("the all-clear", lambda: scene.messages()[-1].kind == "all_clear")
    expect("restart" not in scene.actions(), "it was restarted")


@row("A subagent works past max_tokens", CLAUDE, CODEX, GEMINI, OPENCODE)
def subagent_past_its_tokens(scene: Scene) -> None:
    warm_up_with_a_low_ceiling(scene)
    scene.model.behave(hand_to_a_subagent(scene, paced(0.8, batch(500))))
    scene.must("watchchain", "send", "main", "delegate it")
    # Only a restart stops Codex's, and that waits for proof.
    comes_to_a_halt(scene, ALLOWED_REQUESTS + A_FEW * (3 if scene.kind is CODEX else 1))
    resume(scene)
    expect(comes_back_with(scene).mentions("delegate it"), "its task is gone")


@row("It pursues a goal past max_tokens", CLAUDE, CODEX)
def goal_past_its_tokens(scene: Scene) -> None:
    warm_up_with_a_low_ceiling(scene)
    scene.model.aside = answer('{"ok": false, "reason": "There is more to do."}')
    scene.model.behave(paced(0.5, run_each(lambda done: f"touch {time.time()}" if done < 2 else None)))
    scene.owner.submit("/goal port every module")
    staged("its work", lambda: served(scene) > 2)
    scene.tick()
    comes_to_a_halt(scene)
    scene.configure(max_tokens="1M/day")
    before = served(scene)
    scene.tick_until("more turns towards its goal", lambda: served(scene) > before + 8)


@row("A timer of its own fires while it is held", CLAUDE)
def timer_while_held(scene: Scene) -> None:
    warm_up_with_a_low_ceiling(scene)
    timer = Call("CronCreate", {"cron": "* * * * *", "prompt": "water the ferns", "recurring": True})
    scene.model.behave(when(lambda request: not request.results, lambda _: iter([timer])))
    scene.converse("set it up")
    scene.configure(max_tokens="100/day")
    scene.await_action("hold")
    scene.model.behave(answer())
    scene.count_from_here()
    scene.leaves_alone_until("the timer", lambda: scene.pane.shows("watchchain holds"), but={"hold"})
    scene.leaves_alone_for(3, but={"hold"})
    expect(not scene.model.work(scene.first_exchange), "the timer's prompt cost a request")
    scene.configure(max_tokens="1M/day")
    expect(answered_prompt(scene).body.count("water the ferns") > 1, "the prompt that was stopped is lost")


@row("The owner works at the keyboard past max_tokens")
def owner_is_not_blocked(scene: Scene) -> None:
    warm_up_metered(scene)
    scene.configure(max_tokens="100/day")
    scene.await_action("hold")
    scene.owner.attach()
    time.sleep(1.5)
    first = begin(scene, paced(0.5, batch(10)))
    scene.leaves_alone_until("the owner's turn", lambda: scene.model.has_answered(first), but={"hold"})
    expect(not scene.has_rung(), "there was a loud alert")


def report_a_share(scene: Scene, percent: int, resets_at: int) -> None:
    claudes = {"status": "allowed", "5h-utilization": percent / 100, "5h-reset": resets_at, "7d-utilization": 0.1,
               "7d-reset": resets_at + 86_400}
    codexes = {"used-percent": percent, "window-minutes": 300, "reset-at": resets_at}
    scene.model.headers = {**{f"anthropic-ratelimit-unified-{name}": str(value) for name, value in claudes.items()},
                           **{f"x-codex-primary-{name}": str(value) for name, value in codexes.items()}}


@row("It works past max_plan, until the reset", CLAUDE, CODEX)
def past_its_plan(scene: Scene) -> None:
    scene.home.subscribe()
    scene.home.set_for_claude(statusLine={"type": "command", "command": "grep -o -m 1 session_id | sed 's/^/own /'"})
    report_a_share(scene, 42, int(time.time()) + 3600)
    warm_up_metered(scene, max_plan="50%")
    scene.tick_until("the warning", lambda: "42% of its plan" in scene.alerts())
    expect(scene.kind is CODEX or scene.pane.shows("own session_id"), "the owner's status line is gone")
    expect("max_plan" not in scene.run("watchchain", "doctor").stdout, "doctor doubts the share")
    scene.model.behave(steady_work())
    scene.must("watchchain", "send", "main", "get to work")
    staged("its work", lambda: served(scene) > 3)
    report_a_share(scene, 51, resets_at := int(time.time()) + 40)
    comes_to_a_halt(scene, served(scene) + A_FEW)
    scene.model.behave(answer())
    report_a_share(scene, 1, resets_at + 3600)
    comes_back_with(scene)
    expect(scene.model.work(scene.first_exchange)[0].began >= resets_at, "it went on before the reset")


@row("It has max_plan, and reports no share")
def no_share(scene: Scene) -> None:
    warm_up_metered(scene, max_plan="50%")
    expect("max_plan has no effect" in scene.run("watchchain", "doctor").stdout, "doctor does not say so")
    first = begin(scene, paced(4, answer()))
    staged("its turn", lambda: first.is_open)
    until("a busy state", lambda: scene.status()["state"] == "busy", 4)
    scene.leaves_alone_until("the reply", lambda: scene.model.has_answered(first))


def memory(scene: Scene) -> int:
    status: Json = scene.status()
    return int(status["memory_bytes"]) // MEGABYTE


@row("Its MCP server leaks past max_memory, and a build does not count")
def leak(scene: Scene) -> None:
    scene.home.write("leaky.py", LEAKY_SERVER)
    scene.home.add_mute_server(scene.home.script("server", f'exec "{sys.executable}" {scene.root}/leaky.py "$@"'))
    warm_up_metered(scene)
    ceiling = 2 * memory(scene) + 400
    scene.configure(max_memory=f"{ceiling}MB")
    build = f"{sys.executable} -c 'import time; held = b\"x\" * ({ceiling} << 20); time.sleep(8)'"
    first = begin(scene, run(build), "build it")
    scene.leaves_alone_until("the build", lambda: scene.model.has_answered(first))
    expect(not scene.alerts(), "the build was counted")

    pid, first = scene.pid(), begin(scene, paced(8, answer()))
    scene.home.write("leak.new", str(ceiling * 6 // 5 - memory(scene)))
    (scene.root / "leak.new").replace(scene.root / "leak")
    scene.leaves_alone_until("most of its turn", lambda: time.time() > first.began + 5)
    until("a restart with no tick", lambda: not processes.is_alive(pid), 30)
    expect(scene.model.has_answered(first), "its turn was cut short")
    comes_back_with(scene, KEEPSAKE)
    scene.tick_until("word of the restart", lambda: "was restarted (it uses" in scene.alerts())


@row("A fresh start is past max_memory")
def ceiling_too_low(scene: Scene) -> None:
    warm_up_metered(scene, max_memory="10MB", start_grace=60)
    scene.leaves_alone_for(8)
    expect([message.kind for message in scene.messages()].count("alarm") == 1, "the owner was not told once")
    expect("raise max_memory" in scene.run("watchchain", "doctor").stdout, "doctor does not say so")
