"""A tmux pane of a scene, and the terminal of a person who is attached to it."""

import contextlib
import fcntl
import os
import signal
import struct
import subprocess
import termios
import threading
from pathlib import Path

from processes import is_alive
from waiting import staged

Size = tuple[int, int]

KEY_CODES = {"Enter": "\r", "Escape": "\x1b", "BSpace": "\x7f", "Left": "\x1b[D", "Home": "\x1b[H", "End": "\x1b[F",
             "PageUp": "\x1b[5~", "PageDown": "\x1b[6~", "F2": "\x1bOQ", "C-o": "\x0f", "C-p": "\x10", "C-r": "\x12",
             "C-u": "\x15"}


def squeezed(text: str) -> str:
    """Words can be found in this however the pane has wrapped them."""
    return "".join(text.lower().split())


def set_size(terminal: int, size: Size) -> None:
    columns, rows = size
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))


class Pane:
    def __init__(self, socket: Path, env: dict[str, str], target: str) -> None:
        self.client = ["tmux", "-u", "-S", str(socket)]
        self.env = env
        self.target = target

    def server(self, *words: str) -> str:
        return subprocess.run([*self.client, *words], env=self.env, capture_output=True, encoding="utf-8",
                              errors="replace", timeout=60, check=False).stdout

    def tmux(self, verb: str, *words: str) -> str:
        return self.server(verb, "-t", self.target, *words)

    def screen(self) -> str:
        return self.tmux("capture-pane", "-p")

    def shows(self, words: str) -> bool:
        return squeezed(words) in squeezed(self.screen())

    def pid(self) -> int | None:
        """Of its process, while that lives."""
        pid = self.tmux("display", "-p", "#{?pane_dead,,#{pane_pid}}").strip()
        return int(pid) if pid and is_alive(int(pid)) else None


class Terminal:
    """A real tmux client. Unlike `send-keys`, it leaves tmux's record that a person is at work."""

    def __init__(self, pane: Pane, size: Size) -> None:
        self.keyboard, device = os.openpty()
        set_size(self.keyboard, size)
        self.process = subprocess.Popen([*pane.client, "attach", "-t", pane.target], stdin=device, stdout=device,
                                        stderr=device, env={**pane.env, "TERM": "xterm-256color"},
                                        start_new_session=True)
        os.close(device)
        self.reader = threading.Thread(target=self.discard_output, daemon=True)
        self.reader.start()
        staged("attaching", lambda: pane.tmux("list-clients"))

    def discard_output(self) -> None:
        with contextlib.suppress(OSError):
            while os.read(self.keyboard, 65536):
                pass

    def resize(self, size: Size) -> None:
        set_size(self.keyboard, size)
        self.process.send_signal(signal.SIGWINCH)

    def is_open(self) -> bool:
        return self.process.poll() is None

    def write(self, text: str) -> None:
        os.write(self.keyboard, text.encode())

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()
        self.reader.join(5)
        os.close(self.keyboard)
