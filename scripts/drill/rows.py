"""The fault drill's rows about real agents. Each raises Failed unless the watchdog does the right thing."""

import ctypes
import os
import shlex
import signal
import threading
from collections.abc import Callable
from pathlib import Path

from behaviours import DOWN, FULL, LIMIT, LOGGED_OUT, answer, ask_leave, hang, refuse, run
from mock_model import MockModel
from reply import Refusal
from scene import TIMEOUT, Scene, expect

PTRACE_ATTACH = 16
WAIT_FOR_ANY_CHILD = 0x40000000


def warmed_up(scene: Scene) -> None:
    scene.start()
    scene.converse()


def record_at_two_widths(scene: Scene, name: str) -> None:
    if os.environ.get("DRILL_RECORD"):
        for width, suffix in ((34, "-narrow"), (120, "")):
            scene.tmux("resize-window", "-x", str(width))
            scene.until("the redraw", lambda: "─" * width + "\n" in scene.screen() or name == "dialog", 5)
            threading.Event().wait(0.7)
            scene.record(name + suffix)


def hung_call(scene: Scene) -> None:
    warmed_up(scene)
    scene.model.behave(hang())
    scene.say("think")
    record_at_two_widths(scene, "busy")
    scene.count_from_here()
    scene.tick_until("wake")
    scene.until("the wake's request", lambda: scene.caused() > 0, 10)
    expect("restart" not in scene.actions, "it was restarted before it was woken")
    scene.tick_until("restart")
    scene.model.behave(answer())
    scene.recover()


def long_tool(scene: Scene) -> None:
    warmed_up(scene)
    scene.model.behave(run("sleep 300"))
    scene.say("work")
    scene.until("the tool call", lambda: "sleep 300" in scene.screen())
    scene.count_from_here()
    scene.stays({"nothing"}, 2.5 * TIMEOUT)
    record_at_two_widths(scene, "tool")
    scene.configure(max_busy=1, policy="restart")
    scene.model.behave(answer())
    scene.tick_until("restart")


def idle(scene: Scene) -> None:
    scene.start()
    record_at_two_widths(scene, "fresh")
    scene.stays({"nothing"}, 1.5 * TIMEOUT)
    expect(not scene.model.exchanges, "a new agent was prompted")
    scene.converse()
    record_at_two_widths(scene, "idle")
    scene.count_from_here()
    scene.stays({"nothing"}, 3 * TIMEOUT)
    expect(scene.run("tripwire-check").returncode == 0 and not scene.alerts(), "there was an alarm")
    expect(scene.caused() == 0, "an idle agent cost a request")


def freeze(pid: int) -> None:
    """tmux continues a pane's process when it is stopped, but not when a tracer holds it."""
    def hold() -> None:
        ctypes.CDLL(None).ptrace(PTRACE_ATTACH, pid, 0, 0)
        while os.WIFSTOPPED(os.waitpid(pid, WAIT_FOR_ANY_CHILD)[1]):
            pass

    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        os.kill(int(child), signal.SIGSTOP)
    threading.Thread(target=hold, daemon=True).start()


def frozen(scene: Scene) -> None:
    warmed_up(scene)
    scene.count_from_here()
    freeze(scene.status()["pid"])
    scene.tick_until("restart")
    scene.recover()


def dialog(scene: Scene) -> None:
    warmed_up(scene)
    if scene.kind == "pi":  # pi asks no permission, so its model picker stands in.
        scene.tmux("send-keys", "-l", "/model")
        scene.until("the echo", lambda: "/model" in scene.screen())
        scene.tmux("send-keys", "Enter")
    else:
        scene.model.behave(ask_leave("touch ../approved"))
        scene.say("create a file")
    scene.until("the hold", lambda: scene.status()["state"] == "held", 30)
    record_at_two_widths(scene, "dialog")
    scene.count_from_here()
    scene.home.write("inbox", "work")
    scene.stays({"hold"}, 1.5 * TIMEOUT)
    expect(not (scene.root / "approved").exists(), "the dialog was answered")
    expect(scene.alerts().count("hold: ") == 1, "the owner was not told once")
    expect(scene.kind == "pi" or "touch ../approved" in scene.alerts(), "the alert does not show the question")


def failing(scene: Scene, refusal: Refusal, mode: str, words: str) -> None:
    warmed_up(scene)
    scene.model.behave(refuse(refusal))
    scene.say("carry on")
    scene.until("the failure", lambda: scene.status()["state"] == "held" and "Retrying" not in scene.screen()
                and (scene.kind != "pi" or mode == "logged-out" or "Retry failed" in scene.screen()))
    record_at_two_widths(scene, mode)
    scene.count_from_here()
    scene.tick_until("hold")
    expect(words in scene.alerts() and scene.status()["degraded"], "the hold was not reported")
    scene.model.behave(answer())
    scene.recover()
    expect("restart" not in scene.actions and "all_clear" in scene.alerts(), "it did not resume by itself")


def false_signs(scene: Scene) -> None:
    warmed_up(scene)
    scene.model.behave(refuse(LOGGED_OUT))
    scene.say("fail")
    scene.until("the failure", lambda: scene.status()["state"] == "held")
    scene.model.behave(answer("Error: 429 API Error: You've hit your usage limit · resets 7pm"))
    scene.converse("what does a limit look like")
    record_at_two_widths(scene, "talks")
    scene.count_from_here()
    scene.stays({"nothing"}, 1.5 * TIMEOUT)
    scene.configure("[profiles.outdated]\nprompt = ['§ ']", profile="outdated")
    scene.stays({"nothing"}, 2 * TIMEOUT)
    expect(not scene.alerts(), "there was an alert")


def owner_at_work(scene: Scene) -> None:
    warmed_up(scene)
    scene.tmux("send-keys", "-l", "half a thought")
    scene.until("the echo", lambda: "half a thought" in scene.screen())
    record_at_two_widths(scene, "typed")
    scene.tmux("send-keys", "Home")
    scene.count_from_here()
    scene.home.write("inbox", "work")
    scene.stays({"nothing", "alert"}, 1.5 * TIMEOUT)
    scene.record("typed-home")
    expect("half a thought" in scene.screen() and scene.caused() == 0, "the owner's line was touched")
    scene.tmux("send-keys", "End", *["BSpace"] * 14)
    scene.tmux("copy-mode")
    scene.stays({"nothing", "alert"}, TIMEOUT)
    expect(scene.caused() == 0, "it was nudged in copy mode")
    scene.tmux("send-keys", "-X", "cancel")
    scene.tick_until("nudge")
    scene.stays({"nothing"}, TIMEOUT)
    expect(scene.screen().count("Work is waiting") == 1, "the work was not announced exactly once")


def context_full(scene: Scene) -> None:
    scene.start()
    scene.converse("remember the walrus")
    scene.configure(command=scene.resuming)
    scene.model.behave(refuse(FULL))
    scene.say("one more thing")
    scene.until("the failure", lambda: scene.status()["state"] == "restarting")
    record_at_two_widths(scene, "full")
    scene.count_from_here()
    scene.tick_until("restart")
    scene.model.behave(answer())
    scene.recover()
    expect(not scene.model.work()[-1].request.mentions("walrus"), "the old conversation was loaded again")


def killed(scene: Scene) -> None:
    scene.start()
    scene.converse("remember the walrus")
    scene.configure(command=scene.resuming)
    scene.count_from_here()
    old = scene.status()["pid"]
    os.kill(old, signal.SIGKILL)
    scene.until("a start with no tick", lambda: scene.status()["pid"] not in (old, None), 10)
    scene.recover()
    expect(scene.model.work()[-1].request.mentions("walrus"), "the conversation was lost")


def nothing_to_resume(scene: Scene) -> None:
    scene.configure(command=scene.resuming)
    scene.start()
    scene.stays({"nothing"}, TIMEOUT)
    expect(not scene.alerts() and not scene.status()["degraded"], "a first start was taken for an outage")


def behind_a_wrapper(scene: Scene) -> None:
    scene.configure(command=f"{shlex.join(scene.command)}; exit $?", profile=scene.kind)
    scene.start()
    scene.model.behave(hang())
    scene.say("think")
    scene.count_from_here()
    scene.tick_until("wake")
    scene.model.behave(answer())
    scene.recover()
    expect("restart" not in scene.actions, "the wake did not save the conversation")


def judged(scene: Scene) -> None:
    """The judge is the real `claude -p`, with a model of its own that tells it to wait."""
    judges_model = MockModel()
    judges_model.aside = answer('Hm.\n```json\n{"action": "nothing", "reason": "it is thinking"}\n```')
    warmed_up(scene)
    address = f"ANTHROPIC_BASE_URL=http://127.0.0.1:{judges_model.server_port}"
    scene.configure(judge=["env", address, "claude", "-p", "--tools", "", "--strict-mcp-config",
                           "--no-session-persistence"], stale_after=TIMEOUT)
    scene.model.behave(hang())
    scene.say("think")
    scene.count_from_here()
    scene.until("the verdict", lambda: scene.tick() != "nothing"
                or "it is thinking" in scene.run("watchchain", "log").stdout)
    expect(set(scene.actions) == {"nothing"} and judges_model.exchanges[-1].request.mentions("silent_secs"), "the judge was not heeded")
    scene.baseline -= len(judges_model.exchanges)


ROWS: dict[str, Callable[[Scene], None]] = {
    "The model call hangs": hung_call,
    "A tool call runs past `timeout`": long_tool,
    "Idle": idle,
    "Frozen at its prompt": frozen,
    "A dialog": dialog,
    "A usage limit, then its reset": lambda scene: failing(scene, LIMIT, "limit", "usage limit"),
    "Logged out, then in again": lambda scene: failing(scene, LOGGED_OUT, "logged-out", "logged out"),
    "Talk of limits, an old banner, a changed screen": false_signs,
    "A half-typed line, copy mode, then the nudge": owner_at_work,
    "The context is full": context_full,
    "The API is down, then back": lambda scene: failing(scene, DOWN, "down", "API is failing"),
    "Killed": killed,
    "A first start with nothing to resume": nothing_to_resume,
    "A hang behind a wrapper, with no hooks": behind_a_wrapper,
    "A hang that the judge, `claude -p`, excuses": judged,
}
