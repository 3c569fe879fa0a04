"""The drill's command line. `scripts/real-agents` sets the stage."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import random_drill
import scripted
import timing
from kinds import KINDS


def version(scratch: Path, *command: str) -> str:
    printed = subprocess.run(command, env={**os.environ, "HOME": str(scratch)}, stdout=subprocess.PIPE,
                             stderr=subprocess.STDOUT, text=True, check=True).stdout
    return next(f"{command[0]} {word}" for word in printed.split() if word[0].isdigit() or word.startswith("next-"))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/real-agents", description="Drills the watchdog on the real agents.",
                                     epilog="Exits 1 for a fault, and else 2 if something was not staged.")
    parser.add_argument("only", nargs="*", metavar="AGENT|SUBJECT|PART",
                        help="only these agents, and the rows of these subjects or with these words in their titles")
    parser.add_argument("--jobs", type=int, default=3, metavar="N", help="agents to run side by side (default: 3)")
    parser.add_argument("--random", type=int, metavar="SEED", help="play random episodes in place of the rows")
    parser.add_argument("--episodes", type=int, default=40, metavar="N", help="how many (default: 40)")
    parser.add_argument("--replay", type=int, action="append", metavar="NUMBER", help="play the episode of this number")
    parser.add_argument("--time", action="store_true", help="time a recovery at default settings")
    arguments = parser.parse_intermixed_args()
    plays_episodes = arguments.random is not None or arguments.replay
    if plays_episodes and (unknown := set(arguments.only) - KINDS.keys()):
        parser.error(f"no such agent: {', '.join(sorted(unknown))}")
    if min(arguments.jobs, arguments.episodes) < 1:
        parser.error("--jobs and --episodes must be at least 1")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    kinds = [kind for kind in KINDS if kind in arguments.only] or list(KINDS)
    parts = [word for word in arguments.only if word not in KINDS]
    # Codex refuses to put its helpers under /tmp, and a socket's path must be short.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        scratch = Path(folder)
        versions = [version(scratch, program, "--version") for program in (*kinds, "watchchain")]
        print(", ".join([*versions, version(scratch, "tmux", "-V")]), flush=True)
        if arguments.time:
            return timing.run(kinds, scratch)
        if arguments.replay:
            return random_drill.run(arguments.replay, arguments.jobs, scratch)
        if arguments.random is not None:
            episodes = random_drill.numbers(arguments.random, arguments.episodes, kinds)
            return random_drill.run(episodes, arguments.jobs, scratch)
        return scripted.run(kinds, parts, arguments.jobs, scratch)


if __name__ == "__main__":
    sys.exit(main())
