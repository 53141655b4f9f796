"""Under NUMBA_DISABLE_JIT=1 every kernel is Python, and gives what it gives when it is compiled."""

import inspect
import json
import os
import subprocess
import sys

import msgspec
import numpy as np
import pytest

from hrvstream.ecg import beats
from hrvstream.monitor import RrChunk
from tests.support.signals import Run, beat_times, chunks, during, ecg, fibrillation

PLAIN = os.environ | {"NUMBA_DISABLE_JIT": "1"}


def eventful_ecg():
    """Two leads, with a ventricular beat and a hole, and then fibrillation."""
    times = beat_times(12)
    lead = np.append(ecg(np.delete(times, 8), 12, ventricular=[times[8] - 0.3]), fibrillation(7))
    other = -0.6 * lead
    during(other, 5, 5.5)[:] = np.nan
    return chunks({"II": lead, "V": other})


def standstill():
    """In a converter's counts, at a rate that must be raised."""
    return chunks(np.round(200 * ecg(beat_times(7), 15, 100.0)), 100.0, unit="adc")


def intervals():
    """With an early beat, and then a rhythm that is fast and irregular."""
    sinus = 1000 * np.diff(beat_times(35))
    sinus[20:22] += (-250, 250)
    return [RrChunk([value]) for value in (*sinus, *np.random.default_rng(0).uniform(300, 480, 130))]


FEEDS = {feed.__name__: feed for feed in (eventful_ecg, standstill, intervals)}


def events_of(name):
    return msgspec.json.encode(Run(FEEDS[name]()).events).decode()


def assert_alike(plain, compiled):
    """Numbers may differ in their last places, since sums are taken in another order."""
    assert type(plain) is type(compiled)
    if isinstance(compiled, dict):
        assert plain.keys() == compiled.keys()
        plain, compiled = list(plain.values()), list(compiled.values())
    if isinstance(compiled, list):
        for pair in zip(plain, compiled, strict=True):
            assert_alike(*pair)
    else:
        assert plain == (pytest.approx(compiled, abs=1e-3) if isinstance(compiled, float) else compiled)


@pytest.mark.parametrize(
    ("feed", "alarm"),
    [(eventful_ecg, "ventricular_fibrillation"), (standstill, "asystole"), (intervals, "tachycardia")],
)
def test_each_feed_raises_its_alarm(feed, alarm):
    run = Run(feed())
    assert len(run.beats) >= 7
    assert alarm in run.standing


def test_plain_python_gives_the_beats_and_alarms_of_the_compiled_kernels(pytestconfig):
    command = [sys.executable, "-m", "tests.compiled.test_plain"]
    lines = subprocess.check_output(command, env=PLAIN, cwd=pytestconfig.rootpath).splitlines()
    for name, events in zip(FEEDS, map(json.loads, lines), strict=True):
        assert_alike(events, json.loads(events_of(name)))


def test_a_breakpoint_stops_on_the_line_that_accepts_a_beat(tmp_path):
    lines, first = inspect.getsourcelines(beats.judge)
    (line,) = (first + k for k, text in enumerate(lines) if "classifier.remember(" in text)
    np.save(tmp_path / "ecg.npy", ecg(beat_times(3), 3))
    (tmp_path / "play.py").write_text(
        "import numpy\n"
        "from hrvstream.monitor import EcgChunk, Monitor, MonitorSettings\n"
        "Monitor('bed', MonitorSettings(detector='network')).feed(EcgChunk(numpy.load('ecg.npy'), 250))\n"
    )
    typed = f"break {beats.__file__}:{line}\ncontinue\np 'beat at %.2f s' % (into.index / FS_HZ)\nquit\n"
    environment = PLAIN | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-m", "pdb", "play.py"]
    shown = subprocess.check_output(command, input=typed, text=True, env=environment, cwd=tmp_path)
    assert f"beats.py({line})judge()" in shown
    assert "beat at 0.60 s" in shown


if __name__ == "__main__":
    print(*map(events_of, FEEDS), sep="\n")
