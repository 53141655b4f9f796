"""This tree's CPU beside another checkout's, measured by turns so that the machine's moods fall on both."""

import contextlib
import json
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import mean

from benchmarks.service.cost import TIMED_S
from benchmarks.service.load import ON_EMBEDDED, ON_MOSQUITTO

THIS, OTHER = "this tree", "the other"
TURNS = (OTHER, THIS, THIS, OTHER)  # A steady drift favours neither.


def against(load, folder):
    """Engine and broker beside those of the checkout given by --other, by turns, on both brokers"""
    roots = {THIS: Path(__file__).parents[2], OTHER: load.other}
    arguments = [load.physionet.resolve(), load.streams or 500, load.seconds or TIMED_S]
    runs = defaultdict(list)
    with contextlib.ExitStack() as stack:
        measurers = {name: stack.enter_context(_measurer(root, arguments)) for name, root in roots.items()}
        for measurer in measurers.values():
            _answer(measurer)
        for on in (ON_EMBEDDED, ON_MOSQUITTO):
            for name in TURNS:
                print(on, file=measurers[name].stdin, flush=True)
                runs[on, name].append(run := _answer(measurers[name]))
                print(
                    f"  On {on}, {name}: engine {run['engine_ms']:.3f} ms, broker {run['broker_ms']:.3f} ms, "
                    f"baseline {run['baseline_ms']:.1f} ms\n    {run['remarks']}",
                    flush=True,
                )
    _sum_up(runs, arguments[1])


def _sum_up(runs, streams):
    baseline_ms = min(run["baseline_ms"] for some in runs.values() for run in some)
    print(f"  Means in ms per stream-second, at {streams} streams. Lowest baseline: {baseline_ms:.1f} ms.")
    parts = {"engine": ["engine_ms"], "broker": ["broker_ms"], "both": ["engine_ms", "broker_ms"]}
    for on in (ON_EMBEDDED, ON_MOSQUITTO):
        for part, keys in parts.items():
            this, other = (mean(sum(map(run.get, keys)) for run in runs[on, name]) for name in (THIS, OTHER))
            print(
                f"  On {on}, {part}: {this:.3f} (1/{baseline_ms / this:.1f}) against "
                f"{other:.3f} (1/{baseline_ms / other:.1f}), {this / other - 1:+.0%}"
            )


def _measurer(root, arguments):
    command = [sys.executable, "-P", Path(__file__).with_name("measurer.py"), *arguments]
    return subprocess.Popen(
        list(map(str, command)),
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _answer(measurer):
    return json.loads(measurer.stdout.readline() or sys.exit("A checkout's measurement has failed."))
