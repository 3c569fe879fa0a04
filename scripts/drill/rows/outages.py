"""Outages that look like rest or like work."""

import json
import shlex

import processes
from behaviours import call_mute_server, delegate, hang, run, stall_half_way
from kinds import CLAUDE, CODEX
from scene import TIMEOUT, Scene
from waiting import expect, staged

from .steps import begin, comes_back_with, warm_up, warm_up_resuming
from .table import row

SOON = 4 * TIMEOUT


def is_woken(scene: Scene) -> None:
    scene.await_action("wake", patience=SOON)
    comes_back_with(scene)
    expect("restart" not in scene.actions(), "it was restarted where a wake would do")


@row("A reply stalls half way")
def stalled_reply(scene: Scene) -> None:
    warm_up(scene)
    begin(scene, stall_half_way())
    is_woken(scene)


@row("A reply stalls half way, in vim mode", CLAUDE)
def stalled_reply_in_vim_mode(scene: Scene) -> None:
    scene.use_vim_keys()
    stalled_reply(scene)


@row("The model call hangs, in vim mode", CLAUDE)
def hang_in_vim_mode(scene: Scene) -> None:
    scene.use_vim_keys()
    warm_up_resuming(scene)
    begin(scene, hang())
    is_woken(scene)


@row("A background subagent hangs", CLAUDE, CODEX)
def hung_subagent(scene: Scene) -> None:
    warm_up_resuming(scene)
    begin(scene, delegate(hang()))
    staged("the delegation", scene.model.subagents)
    subagent = scene.model.subagents()[0]
    scene.tick_until("an end to the subagent, or an alert", lambda: not subagent.is_open or scene.alerts(), SOON)


@row("Frozen while a tool call is open")
def frozen_in_a_tool_call(scene: Scene) -> None:
    scene.home.allow_tools()
    warm_up_resuming(scene)
    begin(scene, run("touch begun; sleep 300"))
    staged("the tool call", (scene.home.project / "begun").exists)
    scene.leaves_alone_for(2)
    processes.freeze(scene.pid())
    scene.await_action("restart", patience=SOON)
    comes_back_with(scene)


@row("An MCP call never answers")
def mute_server(scene: Scene) -> None:
    scene.home.allow_tools()
    called = scene.home.add_mute_server()
    warm_up(scene)
    begin(scene, call_mute_server())
    staged("the MCP call", called.exists)
    scene.leaves_alone_for(TIMEOUT - 4)
    scene.leaves_alone_for(TIMEOUT + 4, but={"alert"})
    expect(len(scene.messages()) == 1, "the owner was not told once")


@row("Suspended after its last hook said idle", CLAUDE)
def suspended(scene: Scene) -> None:
    warm_up_resuming(scene)
    scene.owner.press("C-z")
    staged("the suspension", lambda: scene.pane.shows("suspended"))
    scene.tick_until("a restart or a continuation", lambda: not scene.pane.shows("suspended"), SOON)
    scene.recover()
    scene.converse("are you there")


@row("Its wrapper leaves a bare shell", CLAUDE, CODEX)
def bare_shell(scene: Scene) -> None:
    scene.home.announce_codex("0.0.1")
    scene.home.wire_hooks_by_hand()
    scene.configure(command=f"{shlex.join(scene.kind.command)}; clear; sh; exit", profile=scene.kind.name)
    warm_up(scene)
    processes.kill(*processes.descendants(scene.pid()))
    scene.await_action("start", "restart", patience=SOON)
    scene.recover()


@row("A `claude -p` that never exits", CLAUDE)
def print_mode_lingers(scene: Scene) -> None:
    line = json.dumps({"type": "user", "message": {"role": "user", "content": "do the task"}})
    claude = "claude -p --verbose --input-format stream-json --output-format stream-json > /dev/null"
    scene.home.wire_hooks_by_hand()
    scene.configure(command=f"(echo {shlex.quote(line)}; sleep 600) | {claude}", profile="claude", start_grace=TIMEOUT)
    scene.await_action("start")
    staged("the end of its turn", lambda: scene.status()["last_beat"])
    scene.count_from_here()
    scene.await_action("restart", "alert", patience=SOON)
