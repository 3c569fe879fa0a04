"""What runs beside an agent: the owner's own copy, a second copy that must not be, and shared helpers."""

import processes
from behaviours import run
from kinds import CLAUDE, PI
from request import OUR_MARK
from scene import TIMEOUT, Scene
from waiting import expect, staged

from .steps import begin, comes_back_with, open_own_copy, warm_up, warm_up_resuming
from .table import row


@row("The owner's own copy runs in another window; the agent crashes")
def own_copy_in_another_window(scene: Scene) -> None:
    warm_up(scene)
    owner = open_own_copy(scene, "new-window", "-t", "=main:")
    owner.chat("my private diary")
    theirs = owner.pane.pid()
    scene.crash()
    scene.tick_until("its return", lambda: scene.our_prompts() or scene.status()["pid"] == theirs)
    expect(scene.status()["pid"] != theirs, "the owner's copy was adopted")
    expect(not owner.pane.shows(OUR_MARK), "the owner's copy was typed into")
    scene.must("watchchain", "stop", "main")
    expect(owner.pane.pid() == theirs, "the owner's copy was ended")


def runs_once(scene: Scene, pid: int) -> None:
    scene.tick()
    scene.leaves_alone_for(TIMEOUT / 2, but={"start"})
    panes = scene.pane.server("list-panes", "-a", "-F", "#{pane_dead}").split()
    expect(panes.count("0") == 1, f"{panes.count('0')} copies run")
    expect(scene.status()["pid"] == pid, "the copy that ran is not the one that is watched")


@row("`remove`, and `add` again")
def removed_and_added(scene: Scene) -> None:
    warm_up_resuming(scene)
    pid = scene.pid()
    scene.must("watchchain", "remove", "main")
    scene.must("watchchain", "add", "main", "--tmux-socket", str(scene.root / "t"), "--", *scene.resuming)
    runs_once(scene, pid)


@row("A rename in the config")
def renamed(scene: Scene) -> None:
    warm_up_resuming(scene)
    pid = scene.pid()
    scene.name = "deacon"
    scene.configure()
    runs_once(scene, pid)


def spares(scene: Scene, command: str, helper: str) -> None:
    """The agent starts a helper, whose command line holds those words, and is then restarted."""
    def helpers() -> list[int]:
        return [pid for pid in processes.living_in(scene.root) if helper in processes.command_line(pid)]

    scene.home.allow_tools()
    warm_up_resuming(scene)
    turn = begin(scene, run(command))
    staged("the helper", lambda: scene.model.has_answered(turn) and helpers())
    started = helpers()
    scene.must("watchchain", "restart", "main", "--now")
    comes_back_with(scene)
    expect(all(processes.is_alive(pid) for pid in started), f"`{helper}` was ended")


# Codex's sandbox ends what a command leaves behind, so it can start no helper.
@row("It once started `watchchain run`", CLAUDE, PI)
def spares_our_own(scene: Scene) -> None:
    spares(scene, "setsid -f watchchain run --every 1h > /dev/null 2>&1 < /dev/null", "watchchain run")


@row("It once started `ssh-agent`", CLAUDE, PI)
def spares_ssh_agent(scene: Scene) -> None:
    spares(scene, 'ssh-agent -a "$HOME/keys"', "ssh-agent")


@row("It once started the supervisor of background conversations", CLAUDE)
def spares_the_supervisor(scene: Scene) -> None:
    spares(scene, "claude --bg 'a task on the side' < /dev/null", "daemon")
