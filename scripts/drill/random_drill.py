"""Plays random episodes side by side, and counts their faults."""

import itertools
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from episodes.episode import Episode, draw
from episodes.oracle import Fault, Harm
from scene import Scene
from waiting import Failed, Unstaged

CLEAN = "ok"
UNSTAGED = "not staged"


def numbers(seed: int, count: int, kinds: list[str]) -> list[int]:
    """An episode's number decides all of it, the agent included."""
    random = Random(seed)
    endless = (random.randrange(10**8, 10**9) for _ in itertools.count())
    return list(itertools.islice((number for number in endless if draw(number).setup.kind.name in kinds), count))


def play(number: int, scratch: Path) -> str:
    drawn, began = draw(number), time.monotonic()
    scene = Scene(drawn.setup.kind, scratch)
    outcome, cause = CLEAN, ""
    try:
        Episode(drawn, scene).play()
    except Fault as fault:
        outcome, cause = fault.harm.value, str(fault)
    except Failed as failure:
        outcome, cause = Harm.WRONG_ACTION.value, str(failure)
    except Unstaged as failure:
        outcome, cause = UNSTAGED, str(failure)
    except Exception:  # A mistake in one episode must not cost the results of the others.
        outcome, cause = UNSTAGED, traceback.format_exc()
    line = f"{number} {time.monotonic() - began:3.0f}s {outcome if outcome == CLEAN else outcome.upper()}: {drawn}\n"
    try:
        print(f"{line}  {cause}\n{scene.report()}\n" if cause else line, end="", flush=True)
    finally:
        scene.close()
    return outcome


def run(episodes: list[int], jobs: int, scratch: Path) -> int:
    began = time.monotonic()
    with ThreadPoolExecutor(jobs) as pool:
        outcomes = Counter(pool.map(lambda number: play(number, scratch), episodes))
    minutes = (time.monotonic() - began) / 60
    counts = [f"{name} {outcomes[name]}" for name in (CLEAN, *(harm.value for harm in Harm), UNSTAGED)]
    print(f"{len(episodes)} episodes in {minutes:.1f} minutes: {', '.join(counts)}")
    if any(outcomes[harm.value] for harm in Harm):
        return 1
    return 2 if outcomes[UNSTAGED] else 0
