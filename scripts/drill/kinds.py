"""What the drill knows of each real agent. It is kept apart from the watchdog's knowledge, so as to check it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class View:
    """A menu or another screen. `opener` is a slash command or a key, and `sign` shows while it is open."""

    opener: str
    sign: str
    opens_in_a_turn: bool = False


@dataclass(frozen=True)
class Kind:
    name: str
    command: list[str]
    resume: list[str]
    ready_sign: str
    new_conversation: str
    transcripts: str
    context_window: int
    views: list[View]
    busy_sign: str = "to interrupt"
    # Shows while it asks leave for a command.
    question_sign: str = "1. Yes"


CLAUDE = Kind(
    name="claude",
    # The mode in which a person is asked, and not a model, whose verdict the mock cannot give.
    command=["claude", "--permission-mode", "default"],
    resume=["--continue"],
    ready_sign="❯",
    new_conversation="/clear",
    transcripts=".claude/projects/*/*.jsonl",
    context_window=1_000_000,
    views=[View("C-o", "detailed transcript", opens_in_a_turn=True),
           View("C-r", "search prompts", opens_in_a_turn=True),
           View("?", "/ for commands"), View("Left", "describe a task"), View("/model", "Select model"),
           View("/help", "Esc to close"), View("/config", "Auto-compact"), View("/resume", "Resume session")],
)
CODEX = Kind(
    name="codex",
    command=["codex", "--ask-for-approval", "on-request"],
    resume=["resume", "--last"],
    ready_sign="› Ask Codex",
    new_conversation="/new",
    transcripts=".codex/sessions/*/*/*/*.jsonl",
    context_window=258_000,
    views=[View("C-r", "reverse-i-search", opens_in_a_turn=True),
           View("F2", "Warnings · 1 of", opens_in_a_turn=True),
           View("?", "/keymap"), View("Escape", "Browsing"), View("/model", "Select Model"),
           View("/permissions", "Full Access"), View("/status", "Session status"), View("/resume", "Type to search")],
)
PI = Kind(
    name="pi",
    command=["pi", "--provider", "mock", "--model", "mock"],
    resume=["--continue"],
    ready_sign="(auto)",
    new_conversation="/new",
    transcripts=".pi/agent/sessions/*/*.jsonl",
    context_window=128_000,
    views=[View("/model", "Enter to select", opens_in_a_turn=True),
           View("/settings", "Type to search", opens_in_a_turn=True),
           View("/tree", "Session Tree"), View("/resume", "tab scope")],
)
GEMINI = Kind(
    name="gemini",
    command=["gemini", "--model", "gemini-2.5-flash"],
    resume=["--resume", "latest"],
    ready_sign="Type your message",
    new_conversation="/clear",
    transcripts=".gemini/tmp/*/chats/*.jsonl",
    context_window=1_048_576,
    views=[View("/model", "Select Model"), View("/settings", "Search to filter"), View("/theme", "Select Theme"),
           View("C-r", "(r:)", opens_in_a_turn=True)],
    busy_sign="esc to cancel",
    question_sign="1. Allow once",
)
OPENCODE = Kind(
    name="opencode",
    command=["opencode"],
    resume=["--continue"],
    ready_sign="Build · mock mock",
    new_conversation="/new",
    transcripts="state/transcripts/*.jsonl",
    context_window=200_000,
    views=[View("C-p", "Switch model", opens_in_a_turn=True), View("/models", "Select model", opens_in_a_turn=True),
           View("/themes", "Themes")],
    busy_sign="esc interrupt",
    question_sign="Permission required",
)
# It has no terminal, so it plays only rows of its own, and only when it is named.
OPENCLAW = Kind(name="openclaw", command=["openclaw", "gateway"], resume=[], ready_sign="", new_conversation="",
                transcripts="", context_window=0, views=[])
THOSE_THAT_ASK = (CLAUDE, CODEX, GEMINI, OPENCODE)
# Gemini warns its model at the fifth equal round of calls or the tenth equal phrase, and next time asks its owner.
THOSE_THAT_LOOP_ON = (CLAUDE, CODEX, PI, OPENCODE)
KINDS = {kind.name: kind for kind in (CLAUDE, CODEX, PI, GEMINI, OPENCODE)}
