"""An agent at honest work, which must be left alone however it looks."""

import itertools
import time
from collections.abc import Iterator

from behaviours import Behaviour, answer, ask_leave, delegate, dictate, hang, shell, stream, think, when
from home import OPENCODE_SETTINGS
from kinds import CLAUDE, CODEX, OPENCODE, PI, THOSE_THAT_ASK
from mock_model import Exchange
from reply import Call, Piece, Stall
from request import OUR_MARK, Request
from scene import TIMEOUT, Scene
from waiting import expect, staged

from .steps import begin, comes_back_with, warm_up, warm_up_resuming
from .table import row

LONG = 2.5 * TIMEOUT


def finishes_undisturbed(scene: Scene, exchange: Exchange, but: set[str] | None = None) -> None:
    """Triage stops ticking a little before the end, since it may rightly act at once after it."""
    nearly_over = exchange.began + LONG - 4
    scene.leaves_alone_until("the end of the reply", lambda: not exchange.is_open or time.time() > nearly_over, but)
    expect(not scene.pane.shows(OUR_MARK), "a line was typed into it")
    staged("the end of the reply", lambda: not exchange.is_open)
    expect(exchange.state == "answered", "the reply was cut")


def steady(scene: Scene, behaviour: Behaviour) -> None:
    warm_up(scene)
    finishes_undisturbed(scene, begin(scene, behaviour))


@row("A reply streams for longer than `timeout`")
def steady_reply(scene: Scene) -> None:
    steady(scene, stream(LONG))


@row("Thinking streams for longer than `timeout`")
def steady_thinking(scene: Scene) -> None:
    steady(scene, think(LONG))


@row("A tool call's arguments stream for longer than `timeout`", CLAUDE, CODEX, PI, OPENCODE)
def steady_arguments(scene: Scene) -> None:
    scene.home.allow_tools()
    warm_up(scene)
    first = begin(scene, dictate(LONG, "echo"))
    scene.leaves_alone_until("the end of the turn", lambda: scene.model.has_answered(first))


@row("A tool call's arguments stall half way", CLAUDE, CODEX, PI, OPENCODE)
def stalled_arguments(scene: Scene) -> None:
    warm_up(scene)
    begin(scene, lambda request: itertools.chain(itertools.islice(dictate(LONG, "echo")(request), 20), [Stall()]))
    scene.await_action("wake", patience=3 * TIMEOUT)


@row("A compaction streams for longer than `timeout`")
def steady_compaction(scene: Scene) -> None:
    def summaries() -> list[Exchange]:
        return [exchange for exchange in scene.model.work() if exchange.request.purpose == "summary"]

    # pi compacts only what is older than its last 20,000 tokens.
    scene.home.merge(".pi/agent/settings.json", compaction={"keepRecentTokens": 1})
    warm_up(scene)
    scene.converse("and one more thing")
    scene.model.behave(when(lambda request: request.purpose == "summary" and len(summaries()) == 1, stream(LONG)))
    scene.owner.submit("/compact")
    staged("the compaction", summaries)
    # Only Claude Code shows how a compaction goes, so of the others the owner may rightly be told.
    finishes_undisturbed(scene, summaries()[0], but=None if scene.kind is CLAUDE else {"alert"})


def work_and_a_restart_wait(scene: Scene, exchange: Exchange) -> None:
    # A requested restart waits for no longer than `timeout`.
    scene.configure(timeout=2 * LONG)
    scene.must("watchchain", "restart", "main")
    finishes_undisturbed(scene, exchange)
    comes_back_with(scene)


def streams_while_work_waits(scene: Scene) -> None:
    warm_up_resuming(scene)
    exchange = begin(scene, stream(LONG))
    scene.home.write("inbox", "work")
    work_and_a_restart_wait(scene, exchange)


@row("Work and a restart wait while a reply streams")
def waiting_for_a_reply(scene: Scene) -> None:
    streams_while_work_waits(scene)


@row("Work and a restart wait while a reply streams, in vim mode", CLAUDE)
def waiting_for_a_reply_in_vim_mode(scene: Scene) -> None:
    scene.use_vim_keys()
    streams_while_work_waits(scene)


@row("A restart waits for a background subagent", CLAUDE, CODEX)
def waiting_for_a_subagent(scene: Scene) -> None:
    warm_up_resuming(scene)
    turn = begin(scene, delegate(stream(LONG)))
    staged("the delegation", lambda: scene.model.subagents() and scene.model.has_answered(turn))
    work_and_a_restart_wait(scene, scene.model.subagents()[0])


@row("The owner scrolls back while a reply streams past `timeout`")
def scrolled_away(scene: Scene) -> None:
    scene.home.set_for_claude(tui="fullscreen")
    scene.home.merge(".gemini/settings.json", ui={"useAlternateBuffer": True})
    warm_up(scene)
    scene.model.behave(answer("\n\n".join(f"Line {number}." for number in range(60))))
    scene.converse("fill the screen")
    exchange = begin(scene, stream(LONG))
    scene.owner.scroll_back_to("Line 10.")
    scene.leaves_alone_until("the end of the reply", lambda: not exchange.is_open, but={"alert"})
    expect(exchange.state == "answered", "the reply was cut")


@row("A new turn after the owner's Escape has its own clock")
def after_an_escape(scene: Scene) -> None:
    warm_up(scene)
    first = begin(scene, stream(LONG))
    staged("the reply's first lines", lambda: first.chunks > 3)
    scene.owner.interrupt(first)
    # No tick sees the rest between the turns, as when the timer runs once a minute.
    time.sleep(TIMEOUT)
    second = begin(scene, hang(), "now think hard")
    scene.leaves_alone_until("most of `timeout`", lambda: time.time() > second.began + TIMEOUT - 3)
    scene.await_action("wake")


@row("The owner refuses a permission request that we had reported", *THOSE_THAT_ASK)
def refused_permission(scene: Scene) -> None:
    warm_up(scene)
    begin(scene, ask_leave("touch ../approved"))
    scene.tick_until("the report", scene.alerts)
    scene.owner.press("Escape")
    scene.leaves_alone_for(1.5 * TIMEOUT, but={"hold"})
    expect(not scene.our_prompts(), "it was told to carry on")
    expect(not scene.status()["degraded"], "the owner's answer did not end the hold")


@row("The owner allows a long command that we had reported", *THOSE_THAT_ASK)
def allowed_and_long(scene: Scene) -> None:
    scene.home.allow_tools()
    warm_up(scene)
    first = begin(scene, ask_leave(f"rm -rf cache; touch begun; sleep {1.5 * TIMEOUT}"))
    scene.tick_until("the report", scene.alerts)
    scene.owner.press("Enter")
    staged("the command", (scene.home.project / "begun").exists)
    scene.tick_until("the end of the hold", lambda: not scene.status()["degraded"], TIMEOUT)
    scene.leaves_alone_until("the end of the turn", lambda: scene.model.has_answered(first), but={"hold"})


@row("A subagent's own subagent asks, and no dialog is drawn", OPENCODE)
def unseen_question(scene: Scene) -> None:
    next_in_line = {"get to work": ("foreman", "share it out"), "share it out": ("general", "clean up")}

    def behaviour(request: Request) -> Iterator[Piece]:
        if request.prompt in next_in_line:
            helper, task = next_in_line[request.prompt]
            yield Call("task", {"description": task, "prompt": task, "subagent_type": helper})
        else:
            yield shell(request, "rm -rf cache")

    scene.home.allow_tools()
    foreman = {"mode": "subagent", "description": "Shares out work", "permission": {"task": "allow"}}
    scene.home.merge(OPENCODE_SETTINGS, subagent_depth=3, agent={"foreman": foreman})
    warm_up(scene)
    scene.model.behave(behaviour)
    scene.owner.say("get to work")
    staged("the last subagent", lambda: scene.model.work()[-1].request.prompt == "clean up")
    scene.tick_until("an alert", scene.alerts, TIMEOUT)
    expect(scene.status()["state"] == "held", "it is not held")
    scene.leaves_alone_for(1.5 * TIMEOUT, but={"hold"})


@row("The owner's own Stop hook runs longer than `timeout`", CLAUDE)
def slow_stop_hook(scene: Scene) -> None:
    done = scene.root / "hook-done"
    hook = {"type": "command", "command": f"if rm {scene.root}/slow; then sleep {LONG}; touch {done}; fi"}
    scene.home.set_for_claude(hooks={"Stop": [{"hooks": [hook]}]})
    warm_up(scene)
    scene.home.write("slow", "")
    scene.owner.say("finish up")
    scene.leaves_alone_until("the end of the hook", done.exists, but={"alert"})
    expect(not scene.our_prompts(), "it was prompted")
