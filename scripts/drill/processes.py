"""Finding, freezing and ending a scene's processes, through /proc."""

import contextlib
import ctypes
import os
import signal
import socket
import threading
from pathlib import Path

from waiting import staged

PTRACE_ATTACH = 16
TRACEES_OF_THIS_THREAD = 0x40000000 | 0x20000000  # __WALL | __WNOTHREAD


def read(pid: int, name: str) -> str:
    try:
        return Path(f"/proc/{pid}/{name}").read_text(errors="replace")
    except OSError:
        return ""


def state(pid: int) -> str:
    return read(pid, "stat").rpartition(") ")[2][:1]


def is_alive(pid: int) -> bool:
    return state(pid) not in ("", "Z")


def command_line(pid: int) -> str:
    return read(pid, "cmdline").replace("\0", " ")


def environment(pid: int) -> dict[str, str]:
    pairs = (entry.partition("=") for entry in read(pid, "environ").split("\0"))
    return {name: value for name, _, value in pairs}


def threads(pid: int) -> list[int]:
    try:
        return [int(name) for name in os.listdir(f"/proc/{pid}/task")]
    except OSError:
        return []


def children(pid: int) -> list[int]:
    return [int(child) for thread in threads(pid) for child in read(pid, f"task/{thread}/children").split()]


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
    """tmux continues a pane's process when it is stopped, but not when a tracer holds each of its threads."""
    def hold() -> None:
        held: set[int] = set()
        while loose := set(threads(pid)) - held:
            for thread in loose:
                ctypes.CDLL(None).ptrace(PTRACE_ATTACH, thread, 0, 0)
            held |= loose
        # Once it is killed, its parent hears of that only after the tracer has.
        with contextlib.suppress(ChildProcessError):
            while True:
                os.waitpid(-1, TRACEES_OF_THIS_THREAD)

    # Codex's shared server is left running, since it is not the agent.
    family = [child for child in descendants(pid) if " app-server " not in command_line(child)]
    send(family, signal.SIGSTOP)
    threading.Thread(target=hold, daemon=True).start()
    staged("the freeze", lambda: all(state(each) in ("t", "T", "Z", "") for each in threads(pid) + family), 5)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])
