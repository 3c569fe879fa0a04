"""An agent that its owner has started by hand, in a shell."""

import json
import shlex

import processes
from behaviours import in_turn, stream
from kinds import CLAUDE, CODEX, GEMINI, OPENCODE, PI
from owner import Owner
from pane import Pane
from scene import KEYS, Scene
from waiting import expect, staged

from .steps import KEEPSAKE, comes_back_with, open_own_copy, transcript_with
from .table import row

USUAL_FLAGS = {
    CLAUDE.name: ["claude", "--permission-mode", "acceptEdits"],
    CODEX.name: ["codex", "--yolo"],
    GEMINI.name: [*GEMINI.command, "--yolo"],
    OPENCODE.name: ["opencode", "--model", "mock/mock"],
    PI.name: PI.command,
}


def start_by_hand(scene: Scene, command: list[str]) -> str:
    """In a session that is not named after it, with no agent in the config. Gives its pane."""
    config = scene.home.read("config.toml")
    scene.home.write("config.toml", config[config.index("[channels."):])
    scene.home.announce_codex("0.0.1")
    pane = scene.pane.server("new-session", "-dP", "-F", "#{pane_id}", "-s", "work", "-x", "120", "-y", "40",
                             "-c", str(scene.home.project), "bash", "--norc").strip()
    scene.pane.target = pane
    scene.owner.press(shlex.join(command), "Enter")
    staged("its prompt", scene.owner.is_at_the_prompt)
    return pane


def adopt(scene: Scene, pane: str) -> int:
    keys = [word for key, value in KEYS.items() for word in (f"--{key}", str(value))]
    said = scene.must("watchchain", "adopt", pane, "main", "--json", "--tmux-socket", str(scene.root / "t"), *keys)
    scene.count_from_here()
    return int(json.loads(said)["pid"])


def kill_all_of(pid: int) -> None:
    """Codex's shared daemon is left running, as it is after a crash."""
    processes.kill(pid, *(it for it in processes.descendants(pid) if " app-server " not in processes.command_line(it)))


def crashes_and_comes_back(scene: Scene, pid: int) -> None:
    kill_all_of(pid)
    scene.pane.target = "=work:main"
    expect(not comes_back_with(scene).mentions("diary"), "it came back in the owner's other conversation")
    scene.tick_until("word of the restart", lambda: "was restarted" in scene.alerts(), 20)
    expect(not scene.has_rung(), "the owner was called")


def chat_beside_it(scene: Scene) -> Owner:
    other = open_own_copy(scene, "new-window", "-t", "=work:")
    other.chat("my private diary")
    return other


@row("It is adopted in mid-turn beside another copy, finishes, and is killed")
def in_mid_turn(scene: Scene) -> None:
    pane = start_by_hand(scene, USUAL_FLAGS[scene.kind.name])
    scene.owner.chat(f"remember the {KEEPSAKE}")
    other = chat_beside_it(scene)
    scene.model.behave(in_turn("write it all down", stream(12)))
    turn = scene.owner.say("write it all down")
    pid = adopt(scene, pane)
    staged("the turn outlasting `adopt`", lambda: turn.is_open, 0.1)
    scene.leaves_alone_until("the end of the turn", lambda: not turn.is_open)
    expect(scene.model.has_answered(turn), "its turn was cut off")
    other.chat("more for the diary")
    scene.leaves_alone_for(KEYS["timeout"] + 2)
    theirs, mode = other.pane.pid(), mode_of(scene.pane)
    crashes_and_comes_back(scene, pid)
    expect(other.pane.pid() == theirs, "the owner's other copy was ended")
    expect(mode_of(scene.pane) == mode, f"it has lost its mode, {mode}")
    scene.must("watchchain", "send", "main", "--wait", "--timeout", "60", "and now?")


def mode_of(pane: Pane) -> list[str]:
    return [sign for sign in ("accept edits on", "YOLO") if pane.shows(sign)]


@row("It has resumed an older conversation, and is adopted at rest", CLAUDE, CODEX, PI, GEMINI)
def at_rest(scene: Scene) -> None:
    pane = start_by_hand(scene, scene.kind.command)
    scene.owner.chat(f"remember the {KEEPSAKE}")
    transcript_with(scene)
    kill_all_of(processes.children(scene.pid())[0])
    scene.pane.tmux("respawn-pane", "-k", "-c", str(scene.home.project), "bash", "--norc")
    scene.owner.press(shlex.join(scene.resuming), "Enter")
    staged("its old conversation", lambda: scene.pane.shows(KEEPSAKE) and scene.owner.is_at_the_prompt())
    chat_beside_it(scene)
    crashes_and_comes_back(scene, adopt(scene, pane))


@row("`-e` names its extensions", GEMINI)
def extensions(scene: Scene) -> None:
    scene.home.write(".gemini/extensions/mine/gemini-extension.json", '{"name": "mine", "version": "1.0.0"}')
    for named in ("mine", "none"):
        scene.configure(command=[*GEMINI.command, "-e", named])
        scene.must("watchchain", "restart", "main", "--force")
        scene.tick_until("its hooks", lambda: scene.status()["hook_state"] == "idle")
