"""The scripted rows, by subject. Importing a subject adds its rows to the table."""

from . import (adopting, basics, ceilings, chat, conversations, day_two, dead_turns, deafness, lines, loops, machines,
               messages, neighbours, openclaw, outages, refusals, restoring, rotation, scripting, stories, working)
from .table import ROWS, Row

__all__ = ["ROWS", "Row", "adopting", "basics", "ceilings", "chat", "conversations", "day_two", "dead_turns",
           "deafness", "lines", "loops", "machines", "messages", "neighbours", "openclaw", "outages", "refusals",
           "restoring", "rotation", "scripting", "stories", "working"]
