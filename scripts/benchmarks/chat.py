"""`hb-listen`, between a Telegram server on loopback and a stand-in for Claude Code."""

import re
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import telegram_server
from harness import Row, Scratch, ms, scratch, until
from telegram_server import OWNER, TOKEN, Telegram

ROUNDS = 9


def time_until_it_grows(file: Path, act: Callable[[], object]) -> float:
    size, began = file.stat().st_size, time.perf_counter()
    act()
    until(lambda: file.stat().st_size > size)
    return time.perf_counter() - began


def one_round(box: Scratch, telegram: Telegram) -> tuple[float, float]:
    """The times from a message to the agent's turn, and from a tap to its answer."""
    box.write("mode", "dialog")
    message = time_until_it_grows(box.root / "prompts", lambda: telegram.write("tidy up"))
    until(lambda: any(sent["reply_markup"] for sent in telegram.sent))
    box.write("mode", "say Tidy.")
    dialog = next(sent for sent in telegram.sent if sent["reply_markup"])
    time.sleep(1)
    tap = time_until_it_grows(box.root / "answers", lambda: telegram.tap(dialog, "1."))
    until(lambda: not any(sent["reply_markup"] for sent in telegram.sent))
    time.sleep(2)
    return message, tap


def chat() -> Iterator[Row]:
    telegram = Telegram()
    telegram.start()
    with scratch() as box:
        stand_in = Path(telegram_server.__file__).with_name("terminal_agent.py")
        agent = box.write("claude", f'#!/bin/sh\nexec {sys.executable} {stand_in} . "$@"\n', 0o700)
        for name in ("patient", "prompts", "answers"):
            box.write(name, "")
        box.write("config.toml", f"[agents.a]\ncommand = ['{agent}']\n[channels.phone]\ntype = 'telegram'\nlisten = true\n"
                                 f"base_url = '{telegram.url}'\ntoken = '{TOKEN}'\nchat_id = '{OWNER}'\n")
        box.run("watchchain", "start", "a")
        with box.serving("hb-listen", "--for", "1h") as pid:
            time.sleep(10)
            memory = int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024
            prompts = len((box.root / "prompts").read_text().splitlines())
            messages, taps = zip(*(one_round(box, telegram) for _ in range(ROUNDS)))
        box.run("watchchain", "stop", "a")
        box.run("sh", "-c", "tmux kill-server || true")
    telegram.close()
    for work, times in (("a message to the agent's turn", messages), ("a tap to the dialog's answer", taps)):
        taken = statistics.median(times)
        yield Row(f"`hb-listen`, from {work}", ms(taken), f"{ms(max(times))} at most", "1 s", taken <= 1)
    yield Row("`hb-listen`, idle", f"{memory:.1f} MB, {prompts} prompts", "", "10 MB, none", memory < 10 and not prompts)
