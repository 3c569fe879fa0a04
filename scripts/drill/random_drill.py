"""Plays random episodes or nights side by side, and counts their faults."""

import itertools
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from episodes import episode
from episodes.oracle import Fault, Harm
from nights import night
from scene import Scene
from waiting import Failed, Unstaged

CLEAN = "ok"
UNSTAGED = "not staged"

Draw = episode.Draw | night.Draw


def series(draw: Callable[[int], Draw], seed: int, count: int, kinds: list[str]) -> list[Draw]:
    """The number of an episode or a night decides all of it, the agent included."""
    random = Random(seed)
    endless = (draw(random.randrange(10**8, 10**9)) for _ in itertools.count())
    return list(itertools.islice((drawn for drawn in endless if drawn.setup.kind.name in kinds), count))


def play(drawn: Draw, scratch: Path, is_verbose: bool) -> str:
    began, scene = time.monotonic(), Scene(drawn.setup.kind, scratch)
    story: night.Night | episode.Episode
    story = night.Night(drawn, scene) if isinstance(drawn, night.Draw) else episode.Episode(drawn, scene)
    outcome, cause = CLEAN, ""
    try:
        story.play()
    except Fault as fault:
        outcome, cause = fault.harm.value, str(fault)
    except Failed as failure:
        outcome, cause = Harm.WRONG_ACTION.value, str(failure)
    except Unstaged as failure:
        outcome, cause = UNSTAGED, str(failure)
    except Exception:  # A mistake in one episode must not cost the results of the others.
        outcome, cause = UNSTAGED, traceback.format_exc()
    verdict = outcome if outcome == CLEAN else outcome.upper()
    line = f"{drawn.number} {time.monotonic() - began:3.0f}s {verdict}: {story.summary()}\n"
    try:
        print(f"{line}  {cause}\n{story.report()}\n" if cause or is_verbose else line, end="", flush=True)
    finally:
        scene.close()
    return outcome


def run(draws: Sequence[Draw], jobs: int, scratch: Path, is_verbose: bool) -> int:
    began = time.monotonic()
    with ThreadPoolExecutor(jobs) as pool:
        outcomes = Counter(pool.map(lambda drawn: play(drawn, scratch, is_verbose), draws))
    minutes = (time.monotonic() - began) / 60
    counts = [f"{name} {outcomes[name]}" for name in (CLEAN, *(harm.value for harm in Harm), UNSTAGED)]
    nights = sum(isinstance(drawn, night.Draw) for drawn in draws)
    played = [f"{count} {name}" for count, name in ((len(draws) - nights, "episodes"), (nights, "nights")) if count]
    print(f"{' and '.join(played)} in {minutes:.1f} minutes: {', '.join(counts)}")
    if any(outcomes[harm.value] for harm in Harm):
        return 1
    return 2 if outcomes[UNSTAGED] else 0
