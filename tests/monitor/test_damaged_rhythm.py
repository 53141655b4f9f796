"""What the rhythm's kernels would take for an index is checked as a saved monitor is restored."""

import math

import numpy as np
import pytest

from hrvstream.features import Spectrum
from hrvstream.features.band_power import band_powers
from hrvstream.monitor import InputError, Monitor, RrChunk
from hrvstream.monitor.saved.working import relearn_rules
from tests.monitor.test_rhythm import sinus


@pytest.fixture
def monitor():
    monitor, rr_ms = Monitor("bed"), sinus(40)
    monitor.feed(RrChunk(rr_ms, t=rr_ms.sum() / 1000))
    return monitor


def shorten_memory(reporter):
    reporter.rules.normal.memory = reporter.rules.normal.memory[:10]


def widen_memory(reporter):
    reporter.rules.normal.memory = reporter.rules.normal.memory.astype(np.float64)


def show_an_unknown_kind(reporter):
    reporter.rules.normal._known["shown"][1] = 99


def set_a_time_back(reporter):
    reporter.window.intervals["end_s"][0] = 1e4


def lose_a_time(reporter):
    reporter.window.intervals["end_s"][-1] = math.inf


def add_part_of_a_beat(reporter):
    reporter.rules.breathing.positions.append(1.0)


@pytest.mark.parametrize("damage", [shorten_memory, widen_memory, show_an_unknown_kind, add_part_of_a_beat])
def test_a_damaged_working_part_is_learnt_again(monitor, damage):
    damage(monitor._state.reporter)
    restored = Monitor.restore(monitor.save())
    reporter = restored._state.reporter
    assert np.array_equal(
        reporter.rules.normal.memory.view("u4"), relearn_rules(reporter.window).normal.memory.view("u4")
    )
    assert not reporter.rules.breathing.positions
    assert np.array_equal(restored.intervals(), monitor.intervals())


@pytest.mark.parametrize("damage", [set_a_time_back, lose_a_time])
def test_a_damaged_lasting_part_is_refused(monitor, damage):
    Monitor.restore(monitor.save())
    damage(monitor._state.reporter)
    with pytest.raises(InputError) as refusal:
        Monitor.restore(monitor.save())
    assert refusal.value.reason == "damaged_state"


@pytest.mark.parametrize("count", [-1e9, 1e9, math.nan])
def test_a_wild_count_of_intervals_is_taken_for_a_full_memory(monitor, count):
    judge = monitor._state.reporter.rules.normal
    judge._known["model"]["count"] = count
    assert judge.judge(850.0) == ("nn", "nn")
    assert judge._known["model"]["count"] == len(judge._known["model"]["logs"])


def test_times_that_go_back_give_no_spectrum():
    t = np.concatenate(([290.0], np.arange(300.0)))
    assert band_powers(np.full(len(t), 1000.0) + np.sin(t), t) == Spectrum()
