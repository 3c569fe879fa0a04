"""A scratch machine, and ways to time commands on it."""

import contextlib
import os
import random
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    goal: str
    met: bool


def require_success(words: Sequence[str], code: int) -> None:
    # `monit validate` exits 1 even when every check passes.
    if code != 0 and not (code == 1 and "monit" in words):
        raise RuntimeError(f"{words} exited with {code}")


class Scratch:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.env = {"PATH": os.environ["PATH"], "HOME": str(root), "HB_DIR": str(root / "state"),
                    "HB_CONFIG": str(root / "config.toml"), "TMUX_TMPDIR": str(root)}

    def write(self, name: str, text: str, mode: int = 0o600) -> str:
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(mode)
        return str(path)

    def run(self, *words: str) -> str:
        done = subprocess.run(words, env=self.env, cwd=self.root, capture_output=True, text=True, check=False)
        require_success(words, done.returncode)
        return done.stdout + done.stderr

    @contextlib.contextmanager
    def serving(self, *words: str) -> Iterator[int]:
        with subprocess.Popen(words, env=self.env, cwd=self.root, stdout=subprocess.DEVNULL,
                              stderr=subprocess.DEVNULL) as server:
            try:
                yield server.pid
            finally:
                server.terminate()

    def medians(self, commands: list[list[str]], runs: int, stdins: Sequence[str] = (os.devnull,)) -> list[float]:
        """Seconds from spawn to exit. The commands take turns in a random order, and the inputs in theirs."""
        programs = [shutil.which(words[0]) or words[0] for words in commands]
        times: list[list[float]] = [[] for _ in commands]
        dice = random.Random(1)
        for run in range(runs + 1):
            files = [(os.POSIX_SPAWN_OPEN, 0, stdins[run % len(stdins)], os.O_RDONLY, 0),
                     (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
            for program, words, samples in dice.sample(list(zip(programs, commands, times)), len(commands)):
                began = time.perf_counter()
                _, status = os.waitpid(os.posix_spawn(program, words, self.env, file_actions=files), 0)
                samples.append(time.perf_counter() - began)
                require_success(words, os.waitstatus_to_exitcode(status))
        return [statistics.median(samples[1:]) for samples in times]

    def peak_megabytes(self, words: list[str]) -> float:
        return int(self.run("/usr/bin/time", "-f", "%M", *words).split()[-1]) / 1024


def has_home(process: Path, home: str) -> bool:
    with contextlib.suppress(OSError):
        return f"HOME={home}\0".encode() in (process / "environ").read_bytes()
    return False


@contextlib.contextmanager
def scratch() -> Iterator[Scratch]:
    with tempfile.TemporaryDirectory(prefix="bench") as folder:
        yield Scratch(Path(folder))
        # A follower takes one more look after its agent is stopped.
        until(lambda: not any(has_home(process, folder) for process in Path("/proc").glob("[0-9]*")))


def until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.001)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def ms(seconds: float) -> str:
    return f"{seconds * 1000:.{2 if seconds < 0.01 else 0}f} ms"
