"""The scheduler and the chat bridge of an episode: they run the toolkit's commands all the while."""

import subprocess
import threading
import time
from collections.abc import Callable

from scene import Scene
from waiting import Failed

TRIAGE_EVERY = 1.0
OTHERS_EVERY = 2.0
GATE = ("degraded-flag", "gate", "main", "--channel", "chat", "--endpoint", "7")
LETTER = "Is the ferry running?"


class Timers:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.sends_a_letter = False
        self.ticks = 0
        self.errors: list[str] = []
        self.gate_is_closed = False
        self.gate_closings = 0
        self.letter_is_held = False
        self.stopping = threading.Event()
        self.threads: list[threading.Thread] = []
        self.add(self.triage, TRIAGE_EVERY)
        self.add(self.others, OTHERS_EVERY)
        self.add(self.bridge, TRIAGE_EVERY)

    def add(self, job: Callable[[], None], every: float) -> None:
        self.threads.append(threading.Thread(target=self.repeat, args=(job, every)))

    def start(self) -> None:
        for thread in self.threads:
            thread.start()

    def stop(self) -> None:
        self.stopping.set()
        for thread in self.threads:
            if thread.is_alive():
                thread.join()

    def repeat(self, job: Callable[[], None], every: float) -> None:
        while not self.stopping.is_set():
            due = time.monotonic() + every
            try:
                job()
            except (Failed, subprocess.TimeoutExpired) as error:
                self.errors.append(str(error))
            self.stopping.wait(max(due - time.monotonic(), 0.1))

    def says_no(self, *words: str, stdin: str = "") -> bool:
        """Each command exits 1 for a finding, and 2 for an error of its own."""
        result = self.scene.run(*words, stdin=stdin)
        if result.returncode not in (0, 1):
            raise Failed(f"`{words[0]}` exited {result.returncode}: {result.stderr.strip()}")
        return result.returncode == 1

    def triage(self) -> None:
        self.scene.tick()
        self.ticks += 1

    def others(self) -> None:
        self.says_no("tripwire-check")
        self.says_no("hb-cron", "tick")
        self.says_no("notify-channels")

    def bridge(self) -> None:
        hold = ["--hold"] if self.sends_a_letter and not self.letter_is_held else []
        is_closed = self.says_no(*GATE, *hold, stdin=LETTER)
        self.letter_is_held |= is_closed and bool(hold)
        self.gate_closings += is_closed and not self.gate_is_closed
        self.gate_is_closed = is_closed
