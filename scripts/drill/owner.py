"""The person at an agent's keyboard. They go by the screen and the mock, and never by the watchdog's word."""

import time

from kinds import Kind, View
from mock_model import Exchange, MockModel
from pane import KEY_CODES, Pane, Size, Terminal
from waiting import Condition, Unstaged, comes_true, staged

# An Enter that comes sooner is taken for part of a paste.
BEFORE_ENTER = 0.6
# tmux holds an Escape back for half a second, and two in quick succession mean something else.
AFTER_ESCAPE = 2


class Owner:
    def __init__(self, kind: Kind, pane: Pane, model: MockModel) -> None:
        self.kind = kind
        self.pane = pane
        self.model = model
        self.terminal: Terminal | None = None
        self.uses_vim_keys = False

    def attach(self, size: Size = (120, 40)) -> None:
        self.detach()
        self.terminal = Terminal(self.pane, size)

    def detach(self) -> None:
        if self.terminal:
            self.terminal.close()
        self.terminal = None

    def resize(self, size: Size) -> None:
        if self.terminal:
            self.terminal.resize(size)
        else:
            self.attach(size)

    def press(self, *keys: str) -> None:
        if self.terminal and self.terminal.is_open():
            self.terminal.write("".join(KEY_CODES.get(key, key) for key in keys))
        else:
            self.pane.tmux("send-keys", *keys)

    def is_at_the_prompt(self) -> bool:
        return self.pane.shows(self.kind.ready_sign)

    def enter_insert_mode(self) -> None:
        if self.uses_vim_keys and not comes_true(lambda: self.pane.shows("-- INSERT"), 1.5):
            self.press("i")
            staged("vim's insert mode", lambda: self.pane.shows("-- INSERT"))

    def type(self, text: str) -> None:
        self.enter_insert_mode()
        if self.terminal and self.terminal.is_open():
            self.terminal.write(text)
        else:
            self.pane.tmux("send-keys", "-l", text)
        # A leading "!" turns into the prompt's own mark.
        staged(f"the echo of {text!r}", lambda: self.pane.shows(text.lstrip("!")))

    def erase(self, text: str) -> None:
        self.enter_insert_mode()
        self.press("End", *["BSpace"] * len(text))
        staged(f"erasing {text!r}", lambda: not self.pane.shows(text))

    def submit(self, line: str) -> None:
        self.type(line)
        time.sleep(BEFORE_ENTER)
        # Codex shows its prompt for a moment before it offers an update, which an Enter would accept.
        staged(f"the line {line!r} staying in sight", lambda: self.pane.shows(line.lstrip("!")), 5)
        self.press("Enter")

    def say(self, text: str) -> Exchange:
        """Returns once the model has the prompt."""
        before = len(self.model.exchanges)

        def heard() -> list[Exchange]:
            return [exchange for exchange in self.model.work(before) if text in exchange.request.prompt]

        self.submit(text)
        if not comes_true(heard, 8):
            self.press("Enter")  # A starved agent reads the text and the Enter together.
        staged(f"the request for {text!r}", heard)
        return heard()[0]

    def chat(self, text: str) -> None:
        """Says it, and waits for the end of the turn."""
        first = self.say(text)
        staged("the reply", lambda: self.model.has_answered(first))
        staged("the end of the turn", lambda: not self.pane.shows(self.kind.busy_sign))

    def escape_until(self, what: str, condition: Condition) -> None:
        """In vim mode the first Escape only leaves INSERT, and some views take three. One too many does harm."""
        for _ in range(4):
            self.press("Escape")
            if comes_true(condition, AFTER_ESCAPE):
                return
        raise Unstaged(f"{what} did not follow Escape")

    def interrupt(self, exchange: Exchange) -> None:
        self.escape_until("the end of the reply", lambda: not exchange.is_open)

    def open(self, view: View) -> None:
        if view.opener.startswith("/"):
            self.submit(view.opener)
        else:
            self.enter_insert_mode()
            self.press(view.opener)
        # Codex only offers its transcript at the first Escape.
        if view.opener == "Escape" and not comes_true(lambda: self.pane.shows(view.sign), AFTER_ESCAPE):
            self.press("Escape")
        staged(f"opening {view.opener}", lambda: self.pane.shows(view.sign), 10)

    def close(self, view: View) -> None:
        def is_open() -> bool:
            """A look may fall between two frames."""
            return comes_true(lambda: self.pane.shows(view.sign), 0.7)

        if is_open():
            self.escape_until(f"the end of {view.opener}", lambda: not is_open())

    def scroll_back_to(self, words: str) -> None:
        def found() -> bool:
            self.press("PageUp")
            return comes_true(lambda: self.pane.shows(words), 0.7)

        staged(f"scrolling back to {words!r}", found)
