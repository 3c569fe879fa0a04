"""The scripted rows, by subject. Importing a subject adds its rows to the table."""

from . import basics, machines, refusals
from .table import ROWS, Row

__all__ = ["ROWS", "Row", "basics", "machines", "refusals"]
