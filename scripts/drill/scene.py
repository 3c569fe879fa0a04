"""One real agent under watchchain, in a scratch home with a mock model and a tmux server of its own."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import processes
from home import Home
from kinds import Kind
from mock_model import MockModel
from owner import Owner
from pane import Pane
from request import Json
from waiting import Condition, Unstaged, comes_true, expect, staged, until

TIMEOUT = 9.0
KEYS: Json = {"stale_after": 3, "timeout": TIMEOUT, "wake_grace": 6, "start_grace": 30, "stop_grace": 2,
              "alarm_after": 15, "hold_after": 1, "backoff": 2, "max_busy": 600}
ACTIONS = {"start", "restart", "wait", "give_up", "hold", "nudge", "wake", "alert"}
# Each channel appends its messages to a file of its name, with a record separator before each.
# The first two releases give no priority, and ring for everything.
CHANNEL = r"""[channels.{name}]
type = "command"
command = 'printf "\036%s: %s: %s\n" "$HB_KIND" "${{HB_PRIORITY:-loud}}" "$(cat)" >> "$HOME/{name}.messages"'"""


@dataclass(frozen=True)
class Message:
    kind: str
    priority: str
    text: str

    @property
    def is_loud(self) -> bool:
        """Only what needs the owner may be."""
        return self.priority == "loud"


class Scene:
    def __init__(self, kind: Kind, scratch: Path) -> None:
        self.kind = kind
        self.root = Path(tempfile.mkdtemp(prefix=f"{kind.name}-", dir=scratch))
        self.model = MockModel()
        self.home = Home(self.root, self.model.url)
        self.env = self.home.env
        self.env.update(PATH=f"{self.root}/bin:{os.environ['PATH']}", HB_CONFIG=str(self.root / "config.toml"),
                        HB_DIR=str(self.root / "state"))
        self.pane = Pane(self.root / "t", self.env, "=main:")
        self.owner = Owner(kind, self.pane, self.model)
        self.resuming = kind.command + kind.resume
        self.name = "main"
        self.keys: Json = {"command": kind.command, "cwd": "project", "tmux_socket": "t", "inbox": "inbox", **KEYS}
        self.tables = ""
        self.alerts_to = ["owner"]
        self.decisions: list[str] = []
        self.first_exchange = 0
        self.first_event = 0
        self.configure()

    def configure(self, tables: str = "", /, **keys: object) -> None:
        """Adds to the agent's keys, and to the config's other tables."""
        self.keys.update(keys)
        self.tables += f"{tables}\n"
        agent = [f"[agents.{self.name}]", *(f"{key} = {json.dumps(value)}" for key, value in self.keys.items())]
        channels = [CHANNEL.format(name=name) for name in ("owner", "chat")]
        alerts = f"[alerts]\nto = {json.dumps(self.alerts_to)}"
        self.home.write("config.new", "\n".join([*agent, *channels, alerts, self.tables]))
        (self.root / "config.new").replace(self.root / "config.toml")

    def use_vim_keys(self) -> None:
        self.home.set_for_claude(editorMode="vim")
        self.owner.uses_vim_keys = True

    def run(self, *words: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        return subprocess.run(words, env=self.env, cwd=self.home.project, input=stdin, capture_output=True,
                              encoding="utf-8", errors="replace", timeout=120, check=False)

    def must(self, *words: str) -> str:
        """Runs a command of the toolkit that has to succeed."""
        result = self.run(*words)
        expect(result.returncode == 0, f"`{' '.join(words)}` failed: {result.stderr.strip()}")
        return result.stdout

    def ask(self, *words: str) -> Json:
        """What a command of the toolkit says of the agent."""
        result = self.run(*words, self.name, "--json")
        expect(result.stdout, f"`{' '.join(words)}` failed: {result.stderr.strip()}")
        agent: Json = json.loads(result.stdout)["agents"][0]
        return agent

    def status(self) -> Json:
        return self.ask("watchchain", "status")

    def pid(self) -> int:
        pid = self.pane.pid()
        if pid is None:
            raise Unstaged("the agent is not running")
        return pid

    def messages(self, channel: str = "owner") -> list[Message]:
        records = self.home.read(f"{channel}.messages").split("\036")[1:]
        return [Message(*record.split(": ", 2)) for record in records]

    def notices(self) -> list[Message]:
        """That the agent is back. A sender who was let through just before an outage gets its reply there too."""
        return [message for message in self.messages("chat") if message.kind == "recovery_notice"]

    def has_rung(self) -> bool:
        return any(message.is_loud for message in self.messages())

    def alerts(self) -> str:
        return self.home.read("owner.messages")

    def events(self) -> list[Json]:
        """Since the count began. The last line may be half written."""
        lines = self.home.read("state/events.jsonl").split("\n")[self.first_event:-1]
        return [json.loads(line) for line in lines if line]

    def actions_among(self, events: list[Json], decisions: list[str]) -> set[str]:
        """The log has those that were taken between our ticks. Its `alert` is any message, and not the action."""
        logged = {event["event"] for event in events if event.get("agent") == self.name} - {"alert"}
        return (logged | set(decisions)) & ACTIONS

    def actions(self) -> set[str]:
        """Since the count began."""
        return self.actions_among(self.events(), self.decisions)

    def count_from_here(self) -> None:
        """The owner is done, so what follows is the watchdog's doing."""
        self.first_exchange = len(self.model.exchanges)
        self.first_event = self.home.read("state/events.jsonl").count("\n")
        self.decisions = []

    def our_prompts(self) -> list[str]:
        return [request.prompt for request in self.model.our_prompts(self.first_exchange)]

    def tick(self) -> str:
        action: str = self.ask("boot-triage")["action"]
        self.decisions.append(action)
        return action

    def tick_until(self, what: str, condition: Condition, patience: float = 60) -> None:
        until(what, lambda: self.tick() and condition(), patience)

    def await_action(self, *actions: str, patience: float = 60) -> None:
        self.tick_until(" or ".join(actions), lambda: self.actions() & set(actions), patience)

    def recover(self) -> None:
        self.tick_until("recovery", lambda: not self.status()["degraded"])

    def leaves_alone_until(self, what: str, condition: Condition, but: set[str] | None = None) -> None:
        """Ticks until then, during which triage may take no other action, and the process must not change."""
        pid = self.pane.pid()

        def is_over() -> object:
            self.tick()
            taken = self.actions() - (but or set())
            expect(not taken, f"triage chose {', '.join(sorted(taken))}")
            return condition()

        if not comes_true(is_over, 120, every=0.7):
            raise Unstaged(f"{what} did not happen")
        expect(self.pane.pid() == pid, "the agent was replaced")

    def leaves_alone_for(self, seconds: float, but: set[str] | None = None) -> None:
        deadline = time.monotonic() + seconds
        self.leaves_alone_until("the end", lambda: time.monotonic() > deadline, but)

    def start(self) -> None:
        self.tick_until("a start that reaches its prompt",
                        lambda: self.owner.is_at_the_prompt() and self.status()["state"] == "idle")
        self.count_from_here()

    def converse(self, text: str = "hello") -> None:
        """A turn, and the beat that its hooks report."""
        before = self.status()["fields"].get("cycle", 0)
        self.owner.chat(text)
        until("the turn's beat", lambda: (seen := self.status())["state"] == "idle"
              and seen["fields"].get("cycle", 0) > before, 30)

    def crash(self) -> None:
        pid = self.pid()
        processes.kill(pid)
        staged("its death", lambda: not processes.is_alive(pid))

    def record(self, name: str) -> None:
        """Saves the screen as a test fixture, if the drill was asked to."""
        if folder := os.environ.get("DRILL_RECORD"):
            cursor = self.pane.tmux("display", "-p", "#{cursor_x} #{cursor_y}")
            # The scratch folder's name may be wrapped or cut, so each beginning of it is masked.
            screen, path = self.pane.tmux("capture-pane", "-pe"), str(self.root)
            for length in range(len(path), len("/var/tmp"), -1):
                screen = screen.replace(path[:length], "x" * length)
            Path(folder, f"{self.kind.name}-{name}.screen").write_text(cursor + screen)

    def record_at_two_widths(self, name: str) -> None:
        if os.environ.get("DRILL_RECORD"):
            for width, suffix in ((34, "-narrow"), (120, "")):
                self.pane.tmux("resize-window", "-x", str(width))
                comes_true(lambda: "─" * width + "\n" in self.pane.screen(), 5)
                time.sleep(0.7)  # The rules are drawn before the rest.
                self.record(name + suffix)

    def report(self) -> str:
        """All that helps to understand a fault."""
        requests = [f"{time.strftime('%T', time.localtime(exchange.began))} {exchange.request.purpose} "
                    f"{exchange.state}: {exchange.request.prompt[:110]!r}" for exchange in self.model.work()[-8:]]
        parts = {
            "screen": self.pane.screen(),
            "the model's last requests": "\n".join(requests),
            "log": "\n".join(self.run("watchchain", "log", "-n", "16").stdout.splitlines()[-40:]),
            "status": self.run("watchchain", "status").stdout,
            "explain": self.run("watchchain", "explain", self.name).stdout,
        }
        lines = [line for title, text in parts.items() if text for line in (f"--- {title}", *text.splitlines())]
        return "\n".join(f"    {line.rstrip()}" for line in lines if line.strip())

    def close(self) -> None:
        def none_is_left() -> bool:
            left = processes.living_in(self.root)
            processes.kill(*left)
            return not left

        # The server goes first, or it would report the agent's death to a new triage.
        self.pane.server("kill-server")
        comes_true(none_is_left, 10)
        self.owner.detach()
        self.model.close()
        shutil.rmtree(self.root, ignore_errors=True)
