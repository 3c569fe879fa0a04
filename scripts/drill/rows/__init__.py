"""The scripted rows, by subject. Importing a subject adds its rows to the table."""

from . import basics, conversations, machines, neighbours, refusals, rotation
from .table import ROWS, Row

__all__ = ["ROWS", "Row", "basics", "conversations", "machines", "neighbours", "refusals", "rotation"]
