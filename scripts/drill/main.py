"""Runs the rows on the real agents and prints a table. `scripts/real-agents` sets the stage.

Arguments narrow the run: agents by name, and rows by any part of theirs.
"""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kinds import KINDS
from rows import ROWS
from scene import Failed, Scene


def play(kind: str, row: str, scratch: Path) -> str:
    scene = Scene(kind, scratch, os.environ["PATH"])
    try:
        ROWS[row](scene)
        result = f"pass, {scene.caused()}"
    except Failed as failure:
        result = "FAIL"
        screen = "\n".join(line for line in scene.screen().splitlines() if line)
        print(f"{failure}\n{screen}\n{scene.run('watchchain', 'log', '-n', '8').stdout}"
              f"{scene.run('watchchain', 'status').stdout}", file=sys.stderr)
    finally:
        scene.close()
    print(f"{kind}: {row}: {result}", file=sys.stderr)
    return result


def version(kind: str, scratch: Path) -> str:
    scene = Scene(kind, scratch, os.environ["PATH"])
    printed = scene.run(kind, "--version")
    scene.close()
    return next(word for word in (printed.stdout + printed.stderr).split() if word[0].isdigit())


def main() -> int:
    kinds = [kind for kind in KINDS if kind in sys.argv] or list(KINDS)
    parts = [word.lower() for word in sys.argv[1:] if word not in KINDS]
    rows = [row for row in ROWS if not parts or any(part in row.lower() for part in parts)]
    # Codex refuses to put its helpers under /tmp, and a socket's path must be short.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, ThreadPoolExecutor() as pool:
        scratch = Path(folder)
        print(", ".join(f"{kind} {version(kind, scratch)}" for kind in kinds), flush=True)
        columns = list(pool.map(lambda kind: [play(kind, row, scratch) for row in rows], kinds))
        print("| Situation | " + " | ".join(kinds) + " |")
    print("|---" * (len(kinds) + 1) + "|")
    for row, *results in zip(rows, *columns):
        print(f"| {row} | " + " | ".join(results) + " |")
    return int(any("FAIL" in column for column in columns))


if __name__ == "__main__":
    sys.exit(main())
