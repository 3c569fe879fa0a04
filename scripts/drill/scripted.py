"""Plays the scripted rows and prints their table."""

import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kinds import KINDS, OPENCLAW
from rows import ROWS, Row
from scene import Scene
from waiting import Failed, Unstaged


def play(row: Row, kind: str, scratch: Path) -> str:
    scene = Scene(KINDS.get(kind, OPENCLAW), scratch)
    details = ""
    try:
        row.script(scene)
        result = f"pass, {len(scene.our_prompts())}"
    except Failed as failure:
        result, details = "FAIL", f": {failure}\n{scene.report()}"
    except Unstaged as failure:
        result, details = "NOT STAGED", f": {failure}\n{scene.report()}"
    except Exception:  # A mistake in one row must not cost the results of the others.
        result, details = "NOT STAGED", f"\n{traceback.format_exc()}"
    finally:
        scene.close()
    print(f"{kind}: {row.title}: {result}{details}\n", end="", file=sys.stderr)
    return result


def is_chosen(row: Row, parts: list[str]) -> bool:
    subjects = {other.subject for other in ROWS}
    return not parts or any(part == row.subject if part in subjects else part.lower() in row.title.lower()
                            for part in parts)


def run(kinds: list[str], parts: list[str], jobs: int, scratch: Path) -> int:
    rows = [row for row in ROWS if is_chosen(row, parts) and set(row.kinds) & set(kinds)]
    if not rows:
        print(f"real-agents: no row matches {parts}", file=sys.stderr)
        return 2
    cells = [(row, kind) for row in rows for kind in kinds if kind in row.kinds]
    with ThreadPoolExecutor(jobs) as pool:
        results = dict(zip(cells, pool.map(lambda cell: play(cell[0], cell[1], scratch), cells)))
    print(f"\n| Situation | {' | '.join(kinds)} |")
    print("|---" * (len(kinds) + 1) + "|")
    for row in rows:
        print(f"| {row.title} | {' | '.join(results.get((row, kind), '') for kind in kinds)} |")
    if "FAIL" in results.values():
        return 1
    return 2 if "NOT STAGED" in results.values() else 0
