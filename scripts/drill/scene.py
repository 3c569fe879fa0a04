"""One real agent under watchchain, in a scratch home with a mock model and a tmux server of its own."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from mock_model import Json, MockModel

COMMANDS = {
    "claude": ["claude", "--permission-mode", "default"],
    "codex": ["codex", "--ask-for-approval", "on-request"],
    "pi": ["pi", "--provider", "mock", "--model", "mock"],
}
RESUME = {"claude": ["--continue"], "codex": ["resume", "--last"], "pi": ["--continue"]}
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
        url = f"http://127.0.0.1:{self.model.server_port}"
        self.env = {
            "PATH": search_path, "HOME": str(self.root), "HB_CONFIG": str(self.root / "config.toml"),
            "HB_DIR": str(self.root / "state"), "ANTHROPIC_BASE_URL": url, "ANTHROPIC_API_KEY": "mock-key",
            "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1", "DISABLE_AUTOUPDATER": "1", "PI_OFFLINE": "1",
        }
        self.furnish_home(url)
        self.configure()

    def write(self, name: str, text: str) -> None:
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def furnish_home(self, url: str) -> None:
        project = self.root / "project"
        project.mkdir()
        self.write(".claude.json", json.dumps({
            "hasCompletedOnboarding": True, "theme": "dark",
            "customApiKeyResponses": {"approved": ["mock-key"], "rejected": []},
            "projects": {str(project): {"hasTrustDialogAccepted": True}}}))
        self.write(".codex/config.toml", "\n".join([
            'model = "mock"', 'model_provider = "mock"', "check_for_update_on_startup = false",
            "[model_providers.mock]", 'name = "mock"', f'base_url = "{url}/v1"', 'wire_api = "responses"',
            "request_max_retries = 0", "stream_max_retries = 0",
            f"[projects.{json.dumps(str(project))}]", 'trust_level = "trusted"', ""]))
        self.write(".pi/agent/models.json", json.dumps({"providers": {"mock": {
            "baseUrl": url, "api": "anthropic-messages", "apiKey": "mock-key", "models": [{"id": "mock"}]}}}))

    def configure(self, tables: str = "", **keys: object) -> None:
        merged: Json = {"command": COMMANDS[self.kind], "cwd": "project", "tmux_socket": "t", "inbox": "inbox",
                  **KEYS, **keys}
        lines = [f"{key} = {json.dumps(value)}" for key, value in merged.items()]
        self.write("config.toml", "\n".join([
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
        return (self.root / "alerts").read_text() if (self.root / "alerts").exists() else ""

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
        before = len(self.model.prompts)
        self.tmux("send-keys", "-l", text)
        self.until("the echo", lambda: text in self.screen())
        time.sleep(0.6)  # An Enter that comes sooner is taken for part of a paste.
        self.tmux("send-keys", "Enter")
        self.until("the request", lambda: any(text in prompt for prompt in self.model.prompts[before:]))

    def converse(self, text: str = "hello") -> None:
        before = self.status()["fields"].get("cycle", 0)
        self.say(text)
        self.until("the reply", lambda: (seen := self.status())["state"] == "idle"
                   and seen["fields"].get("cycle", 0) > before)

    def count_from_here(self) -> None:
        """The owner is done, so any further prompt that reaches the model is the watchdog's doing."""
        self.baseline, self.actions = len(self.model.prompts), []

    def caused(self) -> int:
        return len(self.model.prompts) - self.baseline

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
        self.model.behave("ok")
        self.run("watchchain", "stop", "main")
        self.run("tmux", "-S", str(self.root / "t"), "kill-server")
        self.model.shutdown()
        shutil.rmtree(self.root, ignore_errors=True)
