"""The flags and variables with which people leave an agent alone for the night."""

from dataclasses import dataclass, field
from random import Random

from episodes import setups
from episodes.setups import ALARM_AFTER, Setup
from kinds import CLAUDE, CODEX, GEMINI, OPENCODE, PI, Kind
from scene import Scene

# The default is as long as `alarm_after`. With the real half hour, a night's restarts would all share one budget.
RESTART_WINDOW = ALARM_AFTER


@dataclass(frozen=True)
class Flags:
    name: str
    # In place of the kind's own command.
    command: list[str] | None = None
    extra: list[str] = field(default_factory=list)
    env: dict[str, str] = field(default_factory=dict)
    asks_leave: bool = True
    # What shows once the owner has pressed Shift+Tab, if they do.
    mode_by_key: str = ""

    @property
    def has_a_worktree(self) -> bool:
        return "--worktree" in self.extra


PLAIN = Flags("no flags")
WORKTREE = Flags("a worktree", extra=["--worktree"])
INSTRUCTION = ["--append-system-prompt", "Nobody is here until the morning."]
# Claude Code skips permissions as root only if it is told that it is in a sandbox, as it is here.
SKIPS_PERMISSIONS = Flags("--dangerously-skip-permissions", ["claude", "--dangerously-skip-permissions"],
                          env={"IS_SANDBOX": "1"}, asks_leave=False)
FLAGS = {
    CLAUDE.name: [PLAIN, SKIPS_PERMISSIONS, Flags("unattended retries", env={"CLAUDE_CODE_RETRY_WATCHDOG": "1"}),
                  WORKTREE, Flags("a mode by key", CLAUDE.command, mode_by_key="accept edits on"),
                  Flags("a model and an instruction", extra=["--model", "sonnet", *INSTRUCTION])],
    CODEX.name: [PLAIN, Flags("--yolo", ["codex", "--yolo"], asks_leave=False),
                 Flags("a writable workspace", extra=["--sandbox", "workspace-write"]), WORKTREE,
                 Flags("high effort", extra=["-c", "model_reasoning_effort=high"])],
    PI.name: [PLAIN, Flags("an instruction", extra=INSTRUCTION), Flags("--thinking", extra=["--thinking", "high"])],
    GEMINI.name: [PLAIN, Flags("--yolo", extra=["--yolo"], asks_leave=False),
                  Flags("a mode by key", mode_by_key="auto-accept edits"),
                  Flags("automatic edits", extra=["--approval-mode", "auto_edit"])],
    OPENCODE.name: [PLAIN, Flags("a model and an agent", extra=["--model", "mock/mock", "--agent", "build"])],
}


@dataclass(frozen=True)
class NightSetup(Setup):
    flags: Flags

    def __str__(self) -> str:
        return f"{super().__str__()}, {self.flags.name}"

    def own_command(self) -> list[str]:
        return [*(self.flags.command or self.kind.command), *self.flags.extra]

    def apply(self, scene: Scene) -> None:
        super().apply(scene)
        scene.env.update(self.flags.env)
        if self.flags.has_a_worktree:
            scene.home.make_a_repository()
        scene.home.set_for_claude(skipDangerousModePermissionPrompt=True)
        scene.model.allows_retries = True
        scene.configure(restart_window=RESTART_WINDOW)


def draw(random: Random, kind: Kind) -> NightSetup:
    setup = setups.draw(random, kind)
    # A wrapper gets no flags from the watchdog.
    possible = [it for it in FLAGS[kind.name] if setup.wrapper != "sh" or not (it.has_a_worktree or it.mode_by_key)]
    flags = random.choice(possible)
    modes = tuple(mode for mode in setup.modes if mode != "accept edits" or not flags.command)
    return NightSetup(kind, setup.size, modes, setup.hooks, setup.wrapper, flags)
