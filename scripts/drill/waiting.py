"""The two ways in which a drill goes wrong, and waiting for conditions."""

import time
from collections.abc import Callable

Condition = Callable[[], object]


class Failed(Exception):
    """The watchdog did not do what is required."""


class Unstaged(Exception):
    """The drill could not bring the situation about, which says nothing of the watchdog."""


def expect(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failed(otherwise)


def comes_true(condition: Condition, patience: float, every: float = 0.25) -> bool:
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(every)
    return True


def until(what: str, condition: Condition, patience: float = 60) -> None:
    """Waits for something that the watchdog owes."""
    expect(comes_true(condition, patience, every=0.5), f"{what} did not happen")


def staged(what: str, condition: Condition, patience: float = 30) -> None:
    """Waits for something that the agent or the mock owes."""
    if not comes_true(condition, patience):
        raise Unstaged(f"{what} did not happen")
