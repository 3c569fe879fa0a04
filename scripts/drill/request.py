"""A request to the model, read from Anthropic's, OpenAI's or Google's API into one form."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

Json = dict[str, Any]
Dialect = Literal["anthropic", "openai", "google"]
Purpose = Literal["turn", "subagent", "summary", "aside"]

OUR_MARK = "[watchchain]"
SUBTASK = "Survey the delegated subtask."
# What the agents put among the user's words by themselves.
NOTES = ("<system-reminder>", "<environment_context>", "<turn_aborted>", "[Request interrupted", "# AGENTS.md",
         "<session_context>")
REPORTS_OF_SUBAGENTS = ("<task-notification>", "<subagent_notification>")
ASKS_FOR_A_SUMMARY = ("summary of the conversation", "CONTEXT CHECKPOINT", "context checkpoint summary",
                      "<state_snapshot>", "Here is the conversation so far")
ASIDES = ("[SUGGESTION MODE", "The user stepped away")


@dataclass(frozen=True)
class Item:
    kind: Literal["prompt", "reply", "result"]
    text: str


@dataclass(frozen=True)
class Request:
    dialect: Dialect
    model: str
    conversation: str
    tools: tuple[str, ...]
    items: tuple[Item, ...]
    # All of it, with what the agent attached by itself.
    body: str

    @property
    def prompts(self) -> list[str]:
        return [item.text for item in self.items if item.kind == "prompt"]

    @property
    def prompt(self) -> str:
        """The words that began this turn."""
        return self.prompts[-1] if self.prompts else ""

    @property
    def results(self) -> list[str]:
        """What the tools have returned in this turn so far."""
        results: list[str] = []
        for item in self.items:
            if item.kind == "prompt":
                results.clear()
            elif item.kind == "result":
                results.append(item.text)
        return results

    @property
    def purpose(self) -> Purpose:
        """An aside is the agent's own business, such as a title or a suggestion for the next prompt."""
        if any(words in self.prompt for words in ASKS_FOR_A_SUMMARY) and "being continued" not in self.prompt:
            return "summary"
        if not self.tools or self.prompt.startswith(ASIDES):
            return "aside"
        return "subagent" if self.prompt == SUBTASK else "turn"

    @property
    def is_in_code_mode(self) -> bool:
        """Its model can reach tools only through JavaScript."""
        return "exec" in self.tools and "exec_command" not in self.tools

    @property
    def opens_a_turn(self) -> bool:
        return self.purpose == "turn" and not self.results

    def opens_the_turn_of(self, other: "Request") -> bool:
        return self.opens_a_turn and self.conversation == other.conversation and self.prompts == other.prompts

    def mentions(self, words: str) -> bool:
        return any(words in item.text for item in self.items)


def said(role: str, text: str) -> Iterator[Item]:
    is_a_note = text.lstrip().startswith(NOTES) and not any(tag in text for tag in REPORTS_OF_SUBAGENTS)
    if role == "assistant":
        yield Item("reply", text)
    elif role == "user" and not is_a_note:
        # Claude Code's retries of one prompt differ in their line ends.
        yield Item("prompt", text.strip())


def anthropic_items(body: Json) -> Iterator[Item]:
    for message in body["messages"]:
        content = message["content"]
        for block in [{"type": "text", "text": content}] if isinstance(content, str) else content:
            if block["type"] == "text":
                yield from said(message["role"], block["text"])
            elif block["type"] == "tool_result":
                yield Item("result", json.dumps(block.get("content")))


def openai_items(body: Json) -> Iterator[Item]:
    for entry in body["input"]:
        if entry.get("type") in ("function_call_output", "custom_tool_call_output"):
            yield Item("result", json.dumps(entry["output"]))
        elif entry.get("type") == "message":
            for block in entry["content"]:
                yield from said(entry["role"], block.get("text", ""))


def google_items(body: Json) -> Iterator[Item]:
    for content in body["contents"]:
        for part in content["parts"]:
            if "functionResponse" in part:
                yield Item("result", json.dumps(part["functionResponse"]["response"]))
            elif "text" in part:
                yield from said("assistant" if content["role"] == "model" else content["role"], part["text"])


def conversation_of(body: Json, items: tuple[Item, ...]) -> str:
    """The agent's own id for it. Where it sends none, conversations are told apart by their first words."""
    if thread := body.get("client_metadata", {}).get("thread_id"):
        return str(thread)
    if user := body.get("metadata", {}).get("user_id"):
        return str(json.loads(user)["session_id"])
    return hashlib.sha256(repr(items[:1]).encode()).hexdigest()[:12]


def read(dialect: Dialect, body: Json) -> Request:
    items = tuple({"anthropic": anthropic_items, "openai": openai_items, "google": google_items}[dialect](body))
    # Codex's own models get their tools among the input, in namespaces.
    spaces = [space for entry in body.get("input", []) for space in entry.get("tools", [])]
    listed = [*body.get("tools", []), *(tool for space in spaces for tool in space.get("tools", [space]))]
    declared = [each for tool in listed for each in tool.get("functionDeclarations", [tool])]
    tools = tuple(tool["name"] for tool in declared if "name" in tool)
    return Request(dialect, body.get("model", ""), conversation_of(body, items), tools, items, json.dumps(body))
