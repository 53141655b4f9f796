"""The time that `check` takes beside `evaluate`, on the same records.

python benchmarks/check_speed.py FOLDER_OR_RECORD... [--jobs N] [--rounds N]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def timed(*arguments: str) -> tuple[float, float]:
    """Seconds by the clock, and of CPU."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    subprocess.run([sys.executable, "-m", "hrvstream", *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.monotonic() - began, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(sources: list[str], jobs: int | None, rounds: int) -> None:
    options = ["--jobs", str(jobs)] if jobs else []
    with tempfile.TemporaryDirectory() as folder:
        timed("check", *sources, "--write", cases := str(Path(folder, "cases.toml")))
        pairs = [
            (timed("check", cases, *options), timed("evaluate", *sources, *options)) for _ in range(rounds)
        ]
    for column, what in enumerate(("By the clock", "CPU")):
        check_s, evaluate_s = (min(pair[command][column] for pair in pairs) for command in (0, 1))
        print(f"{what}: check {check_s:.1f} s, evaluate {evaluate_s:.1f} s, ratio {check_s / evaluate_s:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sources", nargs="+")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--rounds", type=int, default=2, help="the best of these counts")
    main(**vars(parser.parse_args()))
