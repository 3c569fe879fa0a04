"""Finding, freezing and ending a scene's processes, through /proc."""

import contextlib
import ctypes
import os
import signal
import threading
from pathlib import Path

PTRACE_ATTACH = 16
WAIT_FOR_ANY_CHILD = 0x40000000


def read(pid: int, name: str) -> str:
    try:
        return Path(f"/proc/{pid}/{name}").read_text(errors="replace")
    except OSError:
        return ""


def is_alive(pid: int) -> bool:
    return read(pid, "stat").rpartition(") ")[2][:1] not in ("", "Z")


def command_line(pid: int) -> str:
    return read(pid, "cmdline").replace("\0", " ")


def environment(pid: int) -> dict[str, str]:
    pairs = (entry.partition("=") for entry in read(pid, "environ").split("\0"))
    return {name: value for name, _, value in pairs}


def children(pid: int) -> list[int]:
    threads = Path(f"/proc/{pid}/task").glob("*")
    return [int(child) for thread in threads for child in read(pid, f"task/{thread.name}/children").split()]


def descendants(pid: int) -> list[int]:
    return [found for child in children(pid) for found in (child, *descendants(child))]


def living_in(home: Path) -> list[int]:
    """Every process of a scene has its scratch home, even a helper that has left its parent."""
    pids = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
    return [pid for pid in pids if environment(pid).get("HOME") == str(home)]


def send(pids: list[int], number: signal.Signals) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def kill(*pids: int) -> None:
    send(list(pids), signal.SIGKILL)


def freeze(pid: int) -> None:
    """tmux continues a pane's process when it is stopped, but not when a tracer holds it."""
    def hold() -> None:
        ctypes.CDLL(None).ptrace(PTRACE_ATTACH, pid, 0, 0)
        while os.WIFSTOPPED(os.waitpid(pid, WAIT_FOR_ANY_CHILD)[1]):
            pass

    # Codex's shared server is left running, since it is not the agent.
    send([child for child in descendants(pid) if "app-server" not in command_line(child)], signal.SIGSTOP)
    threading.Thread(target=hold, daemon=True).start()
