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
from episodes import episode
from kinds import KINDS, OPENCLAW
from nights import night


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
    parser.add_argument("--random", type=int, metavar="SEED", help="play random episodes or nights, and no rows")
    parser.add_argument("--episodes", type=int, metavar="N",
                        help="how many episodes (default: 40, or none with --nights)")
    parser.add_argument("--nights", type=int, metavar="N", help="how many short nights")
    parser.add_argument("--replay", type=int, action="append", metavar="NUMBER", help="play the episode of this number")
    parser.add_argument("--replay-night", type=int, action="append", metavar="NUMBER",
                        help="play the night of this number")
    parser.add_argument("--verbose", action="store_true", help="report on the episodes and nights that pass, too")
    parser.add_argument("--time", action="store_true", help="time a recovery at default settings")
    arguments = parser.parse_intermixed_args()
    plays_episodes = arguments.random is not None or arguments.replay or arguments.replay_night
    if plays_episodes and (unknown := set(arguments.only) - KINDS.keys()):
        parser.error(f"no such agent: {', '.join(sorted(unknown))}")
    if any(count is not None and count < 1 for count in (arguments.jobs, arguments.episodes, arguments.nights)):
        parser.error("--jobs, --episodes and --nights must be at least 1")
    if arguments.nights and arguments.random is None:
        parser.error("--nights needs --random SEED")
    return arguments


def draws(arguments: argparse.Namespace, kinds: list[str]) -> list[random_drill.Draw]:
    if arguments.replay or arguments.replay_night:
        return [*map(episode.draw, arguments.replay or []), *map(night.draw, arguments.replay_night or [])]
    if arguments.random is None:
        return []
    episodes = arguments.episodes or (0 if arguments.nights else 40)
    return [*random_drill.series(episode.draw, arguments.random, episodes, kinds),
            *random_drill.series(night.draw, arguments.random, arguments.nights or 0, kinds)]


def main() -> int:
    arguments = parse_arguments()
    kinds = [kind for kind in (*KINDS, OPENCLAW.name) if kind in arguments.only] or list(KINDS)
    parts = [word for word in arguments.only if word not in kinds]
    # Codex refuses to put its helpers under /tmp, and a socket's path must be short.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        scratch = Path(folder)
        versions = [version(scratch, program, "--version") for program in (*kinds, "watchchain")]
        print(", ".join([*versions, version(scratch, "tmux", "-V")]), flush=True)
        if arguments.time:
            return timing.run(kinds, scratch)
        if drawn := draws(arguments, kinds):
            return random_drill.run(drawn, arguments.jobs, scratch, arguments.verbose)
        return scripted.run(kinds, parts, arguments.jobs, scratch)


if __name__ == "__main__":
    sys.exit(main())
