"""A scratch home in which each agent runs against the mock, and the settings that an owner might add to it.

A home holds only what the mock needs, and what skips the login and the question of trust. All else is the default.
"""

import base64
import json
import subprocess
import sys
from datetime import datetime, timezone
from pathlib import Path

from request import Json

OPENCODE_SETTINGS = ".config/opencode/opencode.json"


class Home:
    def __init__(self, root: Path, url: str) -> None:
        self.root = root
        self.url = url
        self.project = root / "project"
        self.project.mkdir()
        self.env = {"HOME": str(root), "ANTHROPIC_BASE_URL": url, "ANTHROPIC_API_KEY": "mock-key"}
        # An agent that updates itself must not reach for the machine's own npm folder.
        self.env["npm_config_prefix"] = str(root / "npm")
        self.furnish_claude()
        self.furnish_codex(url)
        self.furnish_gemini(url)
        self.furnish_opencode(url)
        self.merge(".pi/agent/models.json", providers={"mock": {
            "baseUrl": url, "api": "anthropic-messages", "apiKey": "mock-key", "models": [{"id": "mock"}]}})

    def furnish_claude(self) -> None:
        self.merge(".claude.json", hasCompletedOnboarding=True,
                   customApiKeyResponses={"approved": ["mock-key"], "rejected": []},
                   projects={str(self.project): {"hasTrustDialogAccepted": True}})

    def furnish_codex(self, url: str) -> None:
        self.write(".codex/config.toml", "\n".join([
            'model = "mock"', 'model_provider = "mock"',
            "[model_providers.mock]", 'name = "mock"', f'base_url = "{url}/v1"', 'wire_api = "responses"',
            f"[projects.{json.dumps(str(self.project))}]", 'trust_level = "trusted"', ""]))
        self.announce_codex("9.999.0")

    def furnish_gemini(self, url: str) -> None:
        self.env.update(GEMINI_API_KEY="mock-key", GOOGLE_GEMINI_BASE_URL=url,
                        NODE_COMPILE_CACHE=str(self.root.parent / "node-cache"))
        self.merge(".gemini/trustedFolders.json", **{str(self.project): "TRUST_FOLDER"})
        self.merge(".gemini/settings.json", security={"auth": {"selectedType": "gemini-api-key"}})

    def furnish_opencode(self, url: str) -> None:
        # What its first start would have left, if it had a network. Each start would else try to install that.
        self.write(".config/opencode/node_modules/.keep", "")
        self.merge(".config/opencode/package-lock.json", packages={"": {"dependencies": {"@opencode-ai/plugin": "*"}}})
        self.env["npm_config_offline"] = "true"
        provider = {"npm": "@ai-sdk/anthropic", "options": {"baseURL": f"{url}/v1", "apiKey": "mock-key"},
                    "models": {"mock": {"limit": {"context": 200_000, "output": 8000}}}}
        self.merge(OPENCODE_SETTINGS, model="mock/mock", enabled_providers=["mock"], provider={"mock": provider})

    def announce_codex(self, version: str) -> None:
        """What Codex's update check would have left, if it had a network."""
        self.merge(".codex/version.json", latest_version=version,
                   last_checked_at=datetime.now(timezone.utc).isoformat())

    def read(self, name: str) -> str:
        path = self.root / name
        return path.read_text() if path.exists() else ""

    def write(self, name: str, text: str) -> None:
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def script(self, name: str, text: str) -> str:
        self.write(name, f"#!/bin/sh\n{text}\n")
        (self.root / name).chmod(0o755)
        return str(self.root / name)

    def merge(self, name: str, **keys: object) -> None:
        """Sets top-level keys of a JSON file."""
        content: Json = json.loads(self.read(name) or "{}")
        self.write(name, json.dumps({**content, **keys}))

    def set_for_claude(self, **keys: object) -> None:
        self.merge(".claude/settings.json", **keys)

    def set_for_codex(self, line: str) -> None:
        """A dotted key goes first, where it belongs to no table."""
        self.write(".codex/config.toml", f"{line}\n{self.read('.codex/config.toml')}")

    def allow_tools(self) -> None:
        self.set_for_claude(permissions={"allow": ["Bash", "mcp__mute"], "ask": ["Bash(rm -rf *)"]})
        self.write(".gemini/policies/drill.toml", "\n".join([
            "[[rule]]", 'toolName = "*"', 'decision = "allow"', "priority = 100", "allowRedirection = true",
            "[[rule]]", 'toolName = "run_shell_command"', 'commandPrefix = "rm -rf"', 'decision = "ask_user"',
            "priority = 200", ""]))
        self.merge(OPENCODE_SETTINGS, permission={"external_directory": "allow",
                                                  "bash": {"*": "allow", "rm -rf *": "ask"}})

    def subscribe(self) -> None:
        """Claude Code heeds a subscription's limits only with a token and no API key."""
        del self.env["ANTHROPIC_API_KEY"]
        self.env["CLAUDE_CODE_OAUTH_TOKEN"] = "mock-token"

    def log_in_to_chatgpt(self, token: str = "mock-token", account: str = "first") -> None:
        """As `codex login` would, in another terminal."""
        if "requires_openai_auth" not in (config := self.read(".codex/config.toml")):
            self.write(".codex/config.toml", config.replace("wire_api", "requires_openai_auth = true\nwire_api"))
            self.set_for_codex(f'chatgpt_base_url = "{self.url}/backend-api"')
            self.env["CODEX_REFRESH_TOKEN_URL_OVERRIDE"] = f"{self.url}/token"
        claims = {"https://api.openai.com/auth": {"chatgpt_account_id": account, "chatgpt_plan_type": "plus"}}
        parts = [base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in ({}, claims, "")]
        tokens = {"account_id": account, "id_token": ".".join(parts), "access_token": token, "refresh_token": token}
        self.merge(".codex/auth.json", auth_mode="chatgpt", tokens=tokens,
                   last_refresh=datetime.now(timezone.utc).isoformat())

    def add_a_second_model(self) -> None:
        pis, opencodes = (json.loads(self.read(name)) for name in (".pi/agent/models.json", OPENCODE_SETTINGS))
        pis["providers"]["mock"]["models"].append({"id": "other"})
        opencodes["provider"]["mock"]["models"]["other"] = {}
        self.merge(".pi/agent/models.json", **pis)
        self.merge(OPENCODE_SETTINGS, **opencodes)

    def use_code_mode(self) -> None:
        """Most of Codex's real models call their tools so."""
        for line in ("features.code_mode = true", "features.code_mode_only = true",
                     "suppress_unstable_features_warning = true"):
            self.set_for_codex(line)

    def make_a_repository(self) -> None:
        identity = ["-c", "user.name=drill", "-c", "user.email=drill@example.invalid"]
        for words in (["init"], [*identity, "commit", "--allow-empty", "--message", "Begin"]):
            subprocess.run(["git", *words], cwd=self.project, env=self.env, capture_output=True, check=True)
        self.merge(".gemini/settings.json", experimental={"worktrees": True})

    def add_mute_server(self, program: str = sys.executable) -> Path:
        """Returns the file that appears once its tool is called."""
        called = self.root / "mute-called"
        arguments = [str(Path(__file__).with_name("mute_server.py")), str(called)]
        server: Json = {"command": program, "args": arguments}
        self.merge(".claude.json", mcpServers={"mute": server})
        self.set_for_codex(f'mcp_servers.mute = {{command = "{program}", args = {json.dumps(arguments)}}}')
        self.merge(".pi/agent/mcp.json", mcpServers={"mute": {**server, "exposure": "direct"}})
        self.merge(".gemini/settings.json", mcpServers={"mute": server})
        self.merge(OPENCODE_SETTINGS, mcp={"mute": {"type": "local", "command": [program, *arguments]}})
        return called

    def wire_hooks_by_hand(self) -> None:
        """As the manual advises for an agent behind a wrapper."""
        events = ("SessionStart", "UserPromptSubmit", "Stop", "StopFailure")
        hook = [{"hooks": [{"type": "command", "command": "hb-ack main --hook"}]}]
        self.set_for_claude(hooks={event: hook for event in events})
        self.set_for_codex('notify = ["hb-ack", "main", "--hook", "--"]')
