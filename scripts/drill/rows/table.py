"""The table of rows. A row raises Failed unless the watchdog does the right thing."""

from collections.abc import Callable
from dataclasses import dataclass

from kinds import KINDS, Kind
from scene import Scene

Script = Callable[[Scene], None]


@dataclass(frozen=True)
class Row:
    subject: str
    title: str
    kinds: tuple[str, ...]
    script: Script


ROWS: list[Row] = []


def row(title: str, *kinds: Kind) -> Callable[[Script], Script]:
    """Adds a row for those kinds of agent, or for all."""
    def add(script: Script) -> Script:
        subject = script.__module__.rpartition(".")[2]
        ROWS.append(Row(subject, title, tuple(kind.name for kind in kinds) or tuple(KINDS), script))
        return script

    return add
