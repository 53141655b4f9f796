"""A saved state whose checksum is right, and whose contents are not."""

import dataclasses
import json
import math
import os
import random
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from hrvstream.ecg.soundness import check_detector
from hrvstream.errors import InputError
from hrvstream.monitor import Beat, Monitor, RrChunk
from hrvstream.monitor.rhythm.flutter import shows_flutter
from tests.support.signals import beat_times, breathing_ecg, chunks, ecg

SAVED_AT_S = 68  # The windows are full, and one closes soon after.
INTEGERS = (-(2**62), -9, -2, 0, 8, 17, 64, 700, 2**31, 2**62)
FLOATS = (math.nan, math.inf, -math.inf, -1e30, -5000.0, -1.0, 0.0, 5000.0, 1e30, 1e300)
OUT_OF_BOUNDS = ("index is out of bounds", "goes past the end")


def places(value, name):
    """Each array, and each number or bytes in a list, dictionary or object, with a way to replace it."""
    if isinstance(value, np.ndarray):
        for field in value.dtype.names or ():
            if value.dtype[field].names:
                yield from places(value[field], f"{name}.{field}")
            else:
                yield f"{name}.{field}", value[field], None
        return
    if dataclasses.is_dataclass(value) and not value.__dataclass_params__.frozen:
        parts = [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
        put = setattr
    elif isinstance(value, list | dict):
        parts = list(value.items() if isinstance(value, dict) else enumerate(value))[-2:]
        put = type(value).__setitem__
    else:
        return
    for key, part in parts:
        is_table = isinstance(part, np.ndarray) and part.dtype.names
        if isinstance(part, int | float | bytes | tuple | np.ndarray) and not is_table:
            yield f"{name}.{key}", part, lambda new, key=key: put(value, key, new)
        else:
            yield from places(part, f"{name}.{key}")


def damaged(value, rng):
    if isinstance(value, np.ndarray):
        if value.size:
            wrong = np.array(rng.choice(FLOATS if value.dtype.kind == "f" else INTEGERS)).astype(value.dtype)
            value.flat[rng.choice([slice(None), rng.randrange(value.size)])] = wrong
        return rng.choice([value, value, value, value[:-1], value[..., :3], value.astype(np.float32)])
    if isinstance(value, tuple):
        return tuple(damaged(part, rng) if rng.random() < 0.5 else part for part in value)
    if isinstance(value, bytes):
        return rng.choice([rng.randbytes(len(value)), b"\x01" * len(value), value[:-8]])
    if isinstance(value, bool):
        return not value
    return rng.choice(INTEGERS if isinstance(value, int) else FLOATS)


def trials(rounds):
    """Damages each place in turn. Counts the outcomes, and names the places that went out of bounds."""
    lead = breathing_ecg(SAVED_AT_S + 4, 15, ventricular_every=17)
    rr_ms = 1000 * np.diff(beat_times(130))
    feeds = {
        "ecg": (chunks({"I": lead, "II": -lead}), SAVED_AT_S),
        "rr": ([RrChunk([value]) for value in rr_ms], len(rr_ms) - 14),
    }
    rng, outcomes, escaped = random.Random(0), Counter(), set()
    for kind, (feed, saved_at) in feeds.items():
        sound = Monitor("bed")
        for chunk in feed[:saved_at]:
            sound.feed(chunk)
        if kind == "ecg":
            sound._state.ecg.segment.hand_over(sound._state.reporter)
        saved = sound.save()
        for k in list(range(len(list(places(Monitor.restore(saved)._state, kind))))) * rounds:
            monitor = Monitor.restore(saved)
            name, value, put = list(places(monitor._state, kind))[k]
            if kind == "rr" and not any(
                part in name for part in (".window", ".history", ".normal", ".position")
            ):
                continue
            wrong = damaged(value, rng)
            if put:
                put(wrong)
            outcome = carry_on(monitor, feed[saved_at:])
            outcomes[outcome] += 1
            if outcome == "out of bounds":
                escaped.add(name)
    return outcomes, sorted(escaped)


def carry_on(monitor, feed):
    try:
        saved = monitor.save()
    except Exception:
        return "not saved"
    try:
        try:
            monitor = Monitor.restore(saved)
        except InputError as error:
            return "out of bounds" if any(words in str(error) for words in OUT_OF_BOUNDS) else "refused"
        for chunk in feed:
            monitor.feed(chunk)
        monitor.flush()
    except Exception as error:  # Python's own checks stop the rest, and the engine starts the stream afresh.
        return "out of bounds" if any(words in str(error) for words in OUT_OF_BOUNDS) else "raised"
    return "carried on"


def test_no_damage_to_a_saved_state_takes_a_kernel_out_of_bounds(pytestconfig):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-m", "tests.monitor.test_soundness", "3"],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_DISABLE_JIT": "0"},
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    outcomes, escaped = json.loads(done.stdout)
    assert escaped == []
    assert outcomes["refused"] > 30
    assert outcomes["carried on"] > 300


@pytest.mark.parametrize("start_t", [math.nan, math.inf, -math.inf, 1e30, -1e30])
def test_times_from_a_damaged_clock_are_no_indices_of_the_search_for_flutter(start_t):
    assert not shows_flutter(np.zeros(1024), start_t, np.array([math.nan, -1e30, 1e30, 7.0]), 0.5)


@pytest.mark.parametrize(
    ("table", "fields", "value", "cause"),
    [
        ("joint", ("finder", "classifier", "count"), 64, "finder.classifier.count"),
        ("joint", ("finder", "reference"), 1, "timed on lead 1 of 1"),
        ("leads", ("shapes", "usual"), 8, "lead.shapes.usual"),
        ("leads", ("lag",), math.nan, "lead.lag"),
    ],
)
def test_an_index_that_is_just_out_of_range_is_learnt_again_and_the_alarm_stands(table, fields, value, cause):
    monitor, feed = Monitor("bed"), chunks(ecg(beat_times(30, 35), 30))
    for chunk in feed[:20]:
        monitor.feed(chunk)
    column = getattr(monitor._state.ecg.segment.detector, table)
    for field in fields:
        column = column[field]
    column[:] = value
    with pytest.raises(ValueError, match=cause):
        check_detector(monitor._state.ecg.segment.detector)
    restored = Monitor.restore(monitor.save())
    check_detector(restored._state.ecg.segment.detector)
    assert [alarm.name for alarm in restored.alarms] == ["bradycardia"]
    assert sum(isinstance(event, Beat) for chunk in feed[20:] for event in restored.feed(chunk)) >= 5


if __name__ == "__main__":
    print(json.dumps(trials(int(sys.argv[1]))))
