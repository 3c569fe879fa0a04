"""One real agent under watchchain, in a scratch home with a mock model and a tmux server of its own."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from kinds import KINDS, Home
from mock_model import MockModel
from request import Json

TIMEOUT = 9.0
KEYS: Json = {"stale_after": 3, "timeout": TIMEOUT, "wake_grace": 6, "start_grace": 30, "stop_grace": 2,
              "alarm_after": 15, "hold_after": 1, "backoff": 2, "max_busy": 600}


class Failed(Exception):
    """The watchdog did not do what the row requires."""


def expect(condition: object, what: str) -> None:
    if not condition:
        raise Failed(what)


class Scene:
    def __init__(self, kind: str, scratch: Path, search_path: str) -> None:
        self.kind = kind
        self.root = Path(tempfile.mkdtemp(prefix=f"{kind}-", dir=scratch))
        self.model = MockModel()
        self.actions: list[str] = []
        self.baseline = 0
        self.home = Home(self.root, self.model.url)
        self.command = KINDS[kind].command
        self.resuming = self.command + KINDS[kind].resume
        self.env = self.home.env
        self.env.update(PATH=search_path, HB_CONFIG=str(self.root / "config.toml"), HB_DIR=str(self.root / "state"))
        self.configure()

    def configure(self, tables: str = "", **keys: object) -> None:
        merged: Json = {"command": self.command, "cwd": "project", "tmux_socket": "t", "inbox": "inbox",
                  **KEYS, **keys}
        lines = [f"{key} = {json.dumps(value)}" for key, value in merged.items()]
        self.home.write("config.toml", "\n".join([
            "[agents.main]", *lines, "[channels.owner]", 'type = "command"',
            """command = '(echo "$HB_KIND: "; cat; echo) >> "$HOME/alerts"'""", "[alerts]", 'to = ["owner"]', tables]))

    def run(self, *words: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(words, env=self.env, cwd=self.root, capture_output=True, encoding="utf-8",
                              timeout=120, check=False)

    def tmux(self, verb: str, *words: str) -> str:
        return self.run("tmux", "-u", "-S", str(self.root / "t"), verb, "-t", "=main:", *words).stdout

    def screen(self) -> str:
        return self.tmux("capture-pane", "-p")

    def status(self) -> Json:
        agent: Json = json.loads(self.run("watchchain", "status", "--json").stdout)["agents"][0]
        return agent

    def alerts(self) -> str:
        return self.home.read("alerts")

    def tick(self) -> str:
        action: str = json.loads(self.run("boot-triage", "main", "--json").stdout)["agents"][0]["action"]
        self.actions.append(action)
        return action

    def until(self, what: str, condition: Callable[[], object], patience: float = 90) -> None:
        deadline = time.monotonic() + patience
        while not condition():
            expect(time.monotonic() < deadline, f"{what} did not happen")
            time.sleep(0.4)

    def tick_until(self, action: str) -> None:
        self.until(action, lambda: self.tick() == action)

    def recover(self) -> None:
        self.until("recovery", lambda: self.tick() and not self.status()["degraded"])

    def stays(self, allowed: set[str], seconds: float) -> None:
        """Ticks for that long, during which triage may do nothing else and the process must not change."""
        pid, deadline = self.status()["pid"], time.monotonic() + seconds
        while time.monotonic() < deadline:
            expect(self.tick() in allowed, f"triage chose {self.actions[-1]}")
            time.sleep(0.4)
        expect(self.status()["pid"] == pid, "the agent was replaced")

    def start(self) -> None:
        self.tick_until("start")
        self.until("an idle prompt", lambda: self.status()["state"] == "idle")

    def say(self, text: str) -> None:
        """Types as the owner, and returns once the model has the prompt."""
        before = len(self.model.exchanges)
        self.tmux("send-keys", "-l", text)
        self.until("the echo", lambda: text in self.screen())
        time.sleep(0.6)  # An Enter that comes sooner is taken for part of a paste.
        self.tmux("send-keys", "Enter")
        self.until("the request", lambda: any(text in exchange.request.prompt for exchange in self.model.work(before)))

    def converse(self, text: str = "hello") -> None:
        before = self.status()["fields"].get("cycle", 0)
        self.say(text)
        self.until("the reply", lambda: (seen := self.status())["state"] == "idle"
                   and seen["fields"].get("cycle", 0) > before)

    def count_from_here(self) -> None:
        """The owner is done, so any further prompt that reaches the model is the watchdog's doing."""
        self.baseline, self.actions = len(self.model.exchanges), []

    def caused(self) -> int:
        return sum(not exchange.request.results for exchange in self.model.exchanges[self.baseline:])

    def record(self, name: str) -> None:
        """Saves the screen as a test fixture, if the drill was asked to."""
        if folder := os.environ.get("DRILL_RECORD"):
            cursor = self.tmux("display", "-p", "#{cursor_x} #{cursor_y}")
            # The scratch folder's name may be wrapped or cut, so each beginning of it is masked.
            screen, path = self.tmux("capture-pane", "-pe"), str(self.root)
            for length in range(len(path), len("/var/tmp"), -1):
                screen = screen.replace(path[:length], "x" * length)
            Path(folder, f"{self.kind}-{name}.screen").write_text(cursor + screen)

    def close(self) -> None:
        self.run("watchchain", "stop", "main")
        self.run("tmux", "-S", str(self.root / "t"), "kill-server")
        self.model.close()
        shutil.rmtree(self.root, ignore_errors=True)
