"""How an episode's agent is installed and configured."""

import shlex
from dataclasses import dataclass
from random import Random

from kinds import CLAUDE, CODEX, GEMINI, OPENCODE, PI, Kind
from pane import Size
from scene import Scene

# As short as still holds on a loaded machine.
TIMEOUT = 7.0
ALARM_AFTER = 18.0
THRESHOLDS = {"stale_after": 2, "timeout": TIMEOUT, "wake_grace": 6, "start_grace": 20, "alarm_after": ALARM_AFTER,
              "hold_after": 3, "backoff": 3}
SIZES: list[Size] = [(120, 40), (80, 24), (200, 50), (60, 30)]
# Each with its chance. With no network Claude Code draws inline, and the others full screen.
MODES: dict[str, dict[str, float]] = {
    CLAUDE.name: {"full screen": 0.6, "vim keys": 0.25, "status line": 0.25, "accept edits": 0.25},
    CODEX.name: {"inline": 0.25, "update announced": 0.25, "ChatGPT login": 0.5, "code mode": 0.5},
    PI.name: {"inline": 0.25},
    GEMINI.name: {"full screen": 0.2, "no backgrounds": 0.2},
    OPENCODE.name: {},
}


@dataclass(frozen=True)
class Setup:
    kind: Kind
    size: Size
    modes: tuple[str, ...]
    hooks: bool
    wrapper: str

    @property
    def has_a_voice(self) -> bool:
        return self.hooks and (self.wrapper != "sh" or self.kind in (GEMINI, OPENCODE))

    def __str__(self) -> str:
        wrapper = [f"behind {self.wrapper}"] if self.wrapper else []
        hooks = [] if self.hooks else ["no hooks"]
        return ", ".join([f"{self.kind.name} {self.size[0]}x{self.size[1]}", *self.modes, *wrapper, *hooks])

    def own_command(self) -> list[str]:
        return list(self.kind.command)

    def command(self) -> list[str]:
        command = self.own_command()
        if "accept edits" in self.modes:
            command[command.index("default")] = "acceptEdits"
        if "inline" in self.modes:
            command += ["--no-alt-screen"] if self.kind is CODEX else ["--tui-mode", "regular"]
        return {"nice": ["nice", "-n", "0"], "env": ["env", "PAGER=cat"]}.get(self.wrapper, []) + command

    def apply(self, scene: Scene) -> None:
        scene.home.allow_tools()
        if "vim keys" in self.modes:
            scene.use_vim_keys()
        if "full screen" in self.modes:
            scene.home.set_for_claude(tui="fullscreen")
        scene.home.merge(".gemini/settings.json", ui={"useAlternateBuffer": "full screen" in self.modes,
                                                      "useBackgroundColor": "no backgrounds" not in self.modes})
        if "status line" in self.modes:
            scene.home.set_for_claude(statusLine={"type": "command", "command": "echo on branch main"})
        if "ChatGPT login" in self.modes:
            scene.home.log_in_to_chatgpt()
        if "code mode" in self.modes:
            scene.home.use_code_mode()
        if "update announced" not in self.modes:
            scene.home.announce_codex("0.0.1")
        fresh = self.command()
        resuming = fresh + self.kind.resume
        scene.configure(command=resuming, hooks=self.hooks, **THRESHOLDS)
        if self.wrapper == "sh":
            scene.configure(command=f"{shlex.join(resuming)}; exit $?", fresh_command=f"{shlex.join(fresh)}; exit $?",
                            profile=self.kind.name)


def draw(random: Random, kind: Kind) -> Setup:
    wrapper = random.choices(["", "nice", "env", "sh"], weights=[16, 1, 1, 2])[0]
    # A shell hides the arguments, so only a person could get Codex past its update prompt there.
    possible = [mode for mode in MODES[kind.name] if (mode, wrapper) != ("update announced", "sh")]
    modes = tuple(mode for mode in possible if random.random() < MODES[kind.name][mode])
    # OpenCode's screen shows neither its errors nor its thinking, so the manual says that it needs the plugin.
    return Setup(kind, random.choice(SIZES), modes, hooks=random.random() < 0.85 or kind is OPENCODE, wrapper=wrapper)
