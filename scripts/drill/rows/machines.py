"""People's own machines: their tmux, their environment, their wrappers and their settings."""

import json
import shutil

import processes
from behaviours import run
from kinds import CLAUDE, CODEX, PI
from pane import Pane
from scene import TIMEOUT, Scene
from waiting import comes_true, expect, until

from .steps import KEEPSAKE, begin, comes_back_with, crash_and_await_a_start_with_no_tick, warm_up, warm_up_resuming
from .table import row

POPULAR_TMUX_CONF = """
set -g base-index 1
setw -g pane-base-index 1
set -g renumber-windows on
set -g mouse on
set -g mode-keys vi
set -g prefix C-a
set -sg escape-time 0
set -g focus-events on
set -g extended-keys on
set -g status-position top
set -g pane-border-status top
set -g default-terminal tmux-256color
set -g default-command "exec bash -l"
set -g detach-on-destroy off
setw -g aggressive-resize on
setw -g automatic-rename on
"""


@row("Killed under a tmux whose dead panes have no pid")
def dead_pane_without_a_pid(scene: Scene) -> None:
    """That is tmux from 3.8 on, which a wrapper imitates."""
    scene.home.script("bin/tmux", f"""
        for word; do
            shift
            case $word in *pane_pid*) word=$(printf '%s' "$word" | sed 's/#{{pane_pid}}/#{{?pane_dead,,&}}/g');; esac
            set -- "$@" "$word"
        done
        exec {shutil.which("tmux")} "$@\"""")
    warm_up_resuming(scene)
    scene.crash()
    comes_back_with(scene)


@row("Killed after a newer version is released", CODEX)
def update_prompt(scene: Scene) -> None:
    scene.home.announce_codex("0.0.1")
    warm_up_resuming(scene)
    scene.home.announce_codex("9.999.0")
    scene.crash()
    comes_back_with(scene)


@row("Killed in a tmux server that lacks the timer's variables")
def timers_environment(scene: Scene) -> None:
    scene.pane.server("new-session", "-d", "-s", "mine", "sleep 600")
    scene.home.write(".claude/.claude.json", scene.home.read(".claude.json"))
    variables = {"CLAUDE_CONFIG_DIR": str(scene.root / ".claude"), "CODEX_HOME": str(scene.root / ".codex"),
                 "TZ": "Asia/Tokyo", "LANG": "C.UTF-8"}
    scene.env.update(variables)
    warm_up_resuming(scene)
    crash_and_await_a_start_with_no_tick(scene)
    until("its prompt", scene.owner.is_at_the_prompt, 30)
    lost = variables.items() - processes.environment(scene.pid()).items()
    expect(not lost, f"it came back without {sorted(name for name, _ in lost)}")
    comes_back_with(scene)


@row("It restarts another agent, which must not inherit its variables", CLAUDE, PI)
def restarts_another(scene: Scene) -> None:
    other = Pane(scene.root / "t", scene.env, "=other:")
    scene.home.allow_tools()
    scene.configure(f"""
        [agents.main.env]
        ONLY_FOR_MAIN = "1"
        [agents.other]
        command = {json.dumps(PI.command)}
        cwd = "project"
        tmux_socket = "t\"""")
    scene.must("boot-triage", "other")
    warm_up(scene)
    before = other.pid()
    begin(scene, run("watchchain restart other --now"))
    until("the other's restart", lambda: other.pid() not in (before, None) and other.shows(PI.ready_sign))
    inherited = {"ONLY_FOR_MAIN", "CLAUDECODE"} & processes.environment(other.pid() or 0).keys()
    expect(not inherited, f"the other agent inherited {sorted(inherited)}")


def runs_or_doctor_names(scene: Scene, option: str) -> None:
    scene.home.write(".tmux.conf", f"set -g {option} on\n")
    if comes_true(lambda: scene.tick() and scene.owner.is_at_the_prompt(), 20, every=1):
        scene.converse()
    else:
        expect(option in scene.run("watchchain", "doctor").stdout, "it does not run, and doctor does not say why")


@row("`destroy-unattached` in tmux.conf", CLAUDE)
def destroy_unattached(scene: Scene) -> None:
    runs_or_doctor_names(scene, "destroy-unattached")


@row("`exit-unattached` in tmux.conf", CLAUDE)
def exit_unattached(scene: Scene) -> None:
    runs_or_doctor_names(scene, "exit-unattached")


@row("Idle, then killed, under a popular tmux.conf")
def popular_tmux_conf(scene: Scene) -> None:
    scene.home.write(".tmux.conf", POPULAR_TMUX_CONF)
    warm_up_resuming(scene)
    scene.leaves_alone_for(1.5 * TIMEOUT)
    scene.crash()
    comes_back_with(scene)


@row("Behind `env` and `nice`, with nothing to resume")
def passing_wrappers(scene: Scene) -> None:
    scene.configure(command=["env", "PAGER=cat", "nice", "-n", "1", *scene.resuming])
    scene.start()
    scene.converse(f"remember the {KEEPSAKE}")
    expect(scene.status()["hook_state"] == "idle", "it has no hooks")
    scene.crash()
    comes_back_with(scene)


@row("`claude remote-control`", CLAUDE)
def remote_control(scene: Scene) -> None:
    """With no account it gets as far as asking for one, which is after it has accepted its arguments."""
    def last_words() -> str:
        return " ".join((scene.pane.screen() + scene.run("watchchain", "log", "main").stdout).split())

    scene.configure(command=["claude", "remote-control"])
    scene.tick_until("its answer", lambda: "Remote Control" in last_words())
    expect("must be logged in" in last_words() and "--settings" not in last_words(), "it refused our arguments")


@row("A `notify` in a profile file", CODEX)
def notify_in_a_profile(scene: Scene) -> None:
    theirs = scene.home.script("theirs", 'touch "$HOME/notified"')
    scene.home.write(".codex/work.config.toml", f'notify = ["{theirs}"]\n')
    scene.configure(command=[*CODEX.command, "--profile", "work"])
    scene.start()
    scene.owner.chat("hello")
    until("the owner's notify", (scene.root / "notified").exists, 15)


@row("`disableAllHooks` in its settings", CLAUDE)
def hooks_disabled(scene: Scene) -> None:
    scene.home.set_for_claude(disableAllHooks=True)
    scene.start()
    scene.owner.chat("hello")
    expect("disableAllHooks" in scene.run("watchchain", "doctor").stdout, "doctor does not name the cause")
