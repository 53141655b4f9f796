"""Plays dangerous episodes to the engine under seeded faults, and says which seeds break an invariant.

    python benchmarks/never_silent.py DATA_FOLDER --first 0 --seeds 10000
    python benchmarks/never_silent.py DATA_FOLDER --first 1234 --seeds 1 --shrink

The folder holds physionet/ and other-records/. docs/evidence/accuracy.md describes the invariants.
"""

import argparse
import multiprocessing
from collections import Counter
from functools import partial
from pathlib import Path

from hrvstream.research.simulation.invariants import ANSWER_S, run
from hrvstream.research.simulation.trials import draw, shrink


def explain(verdict, data):
    simplest = run(
        shrink(verdict.trial, lambda one: verdict.broken.keys() & run(one, data).broken.keys()), data
    )
    print(f"  Shrunk to {simplest.trial}: {simplest.broken}", *simplest.story, sep="\n    ")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=multiprocessing.cpu_count())
    parser.add_argument("--shrink", action="store_true", help="Find the simplest form of each failure.")
    options = parser.parse_args()
    trials = map(draw, range(options.first, options.first + options.seeds))
    broken, dangerous, answered, failed = Counter(), Counter(), Counter(), 0
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        for verdict in pool.imap(partial(run, data=options.data), trials, 10):
            dangerous[verdict.trial.episode] += verdict.is_dangerous
            answered[verdict.trial.episode] += verdict.is_dangerous and verdict.is_answered
            if verdict.broken:
                failed += 1
                broken.update(verdict.broken.keys())
                print(f"{verdict.trial}: {verdict.broken}", flush=True)
                if options.shrink:
                    explain(verdict, options.data)
    print(f"{failed} of {options.seeds} seeds broke an invariant: {dict(broken)}")
    print(f"A critical alarm within {ANSWER_S:g} s: {answered.total()} of {dangerous.total()} episodes")
    for episode, count in sorted((+dangerous).items()):
        print(f"  {episode}: {answered[episode]} of {count}")
    return bool(failed)


if __name__ == "__main__":
    raise SystemExit(main())
