"""Signal that arrives, and yet is not of the present."""

import numpy as np
import pytest

from hrvstream.monitor import Alarm, Beat, EcgChunk, Monitor, RrChunk
from hrvstream.simulate import bench
from tests.support.signals import arrests, beat_times, chunks, ecg

ARREST = chunks(arrests(120, (60, 120)))
OTHER = chunks(ecg(beat_times(120, 90), 120))


def on_time(feed):
    return [(chunk.t + len(chunk.samples) / chunk.fs_hz, chunk) for chunk in feed]


def play(messages):
    """Each event with when it came out. The monitor is saved and restored as it goes."""
    monitor, events = Monitor("bed"), []
    for k, (now, chunk) in enumerate(sorted(messages, key=lambda one: one[0])):
        monitor = monitor if k % 7 else Monitor.restore(monitor.save())
        events += [(now, event) for event in monitor.feed(chunk, now)]
    return events


def changes(events, name):
    return [now for now, event in events if isinstance(event, Alarm) and event.name == name]


def rates(events, after_s):
    return [one.hr_bpm for now, one in events if isinstance(one, Beat) and one.hr_bpm and now > after_s]


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_a_link_that_falls_behind_is_poor_signal_until_it_has_caught_up(share):
    events = play([(max(t, min(20 + (t - 20) / share, 80)), chunk) for t, chunk in on_time(OTHER)])
    raised, cleared = changes(events, "poor_signal")
    assert 20 < raised < 20 + 5 / (1 - share) + 6
    assert cleared == pytest.approx(80, abs=4)


@pytest.mark.parametrize(
    "arrival",
    [lambda t: 1.04 * t, lambda t: 10 * np.ceil(t / 10), lambda t: t / 50, lambda t: t + 3600],
    ids=["a clock that drifts", "batches", "a fast replay", "a clock that is wrong"],
)
def test_these_are_not_late(arrival):
    assert not changes(play([(float(arrival(t)), chunk) for t, chunk in on_time(OTHER)]), "poor_signal")


def test_a_clock_that_has_paused_is_forgiven():
    events = play([(t + 7 * (t > 30), chunk) for t, chunk in on_time(OTHER)])
    assert changes(events, "poor_signal") == [pytest.approx(40, abs=2), pytest.approx(60, abs=12)]


@pytest.mark.parametrize("is_stamped", [True, False])
def test_a_frozen_buffer_is_no_heart(is_stamped):
    frozen = [
        (t, EcgChunk(ARREST[min(k, 30)].samples, 250, t=chunk.t if is_stamped else None))
        for k, (t, chunk) in enumerate(on_time(ARREST))
    ]
    events = play(frozen)
    assert changes(events, "poor_signal") == [pytest.approx(42, abs=3)]
    assert not rates(events, 32)


def test_a_test_signal_may_repeat_itself_exactly():
    second = bench.triangles(np.array([0.4]), 1, 0.1, 250, 250)
    events = play(on_time(chunks(np.append(arrests(10), np.tile(second, 30)))))
    assert rates(events, 20) == pytest.approx([60] * 20, abs=0.1)


@pytest.mark.parametrize("ahead_s", [20, 300, 3600])
def test_a_second_device_whose_clock_is_ahead_does_not_take_the_stream(ahead_s):
    second = [(t + 0.3, EcgChunk(one.samples, 250, t=one.t + ahead_s)) for t, one in on_time(OTHER)[40:]]
    events = play(on_time(ARREST) + second)
    assert changes(events, "poor_signal") == [pytest.approx(44, abs=3)]
    assert changes(events, "asystole") == [pytest.approx(65, abs=2)]


def test_a_burst_that_is_sent_again_clears_nothing():
    live = on_time(chunks(arrests(120, (60, 120)), size=25))
    events = play(live + [(90.01, chunk) for t, chunk in live if 20 < t < 55])
    assert len(changes(events, "asystole")) == 1
    assert not rates(events, 62)


@pytest.mark.parametrize(
    "stored",
    [
        lambda k: RrChunk([800] * 18, t=-5000 + 14.4 * k),
        lambda k: EcgChunk(OTHER[k].samples[::2], 125, t=-5000.0 + k),
    ],
    ids=["intervals", "another rate"],
)
def test_a_backlog_of_another_kind_does_not_displace_the_live_ecg(stored):
    events = play(on_time(ARREST) + [(k + 0.5, stored(k)) for k in range(30, 110)])
    assert changes(events, "asystole") == [pytest.approx(65, abs=2)]
    assert not rates(events, 62)


def test_a_full_queue_that_loses_signal_is_not_forgiven():
    events = play([(t + 7 * (t > 30), chunk) for t, chunk in on_time(OTHER) if t < 30 or t % 9])
    assert changes(events, "poor_signal") == [pytest.approx(40, abs=2)]


def test_a_strip_may_be_looped():
    strip = arrests(10)
    assert len(rates(play(on_time(chunks(np.tile(strip, 6), size=2500))), 0)) > 60


def test_a_frozen_buffer_is_known_even_if_its_signal_is_smooth():
    smooth = chunks(np.convolve(arrests(40), np.hanning(25) / 12, "same"), size=125)
    stuck = next(one for one in smooth[40:] if one.samples.argmax() > 90)
    frozen = [EcgChunk(stuck.samples, 250, t=stuck.t + k / 2) for k in range(40)]
    events = play(on_time([one for one in smooth if one.t < stuck.t] + frozen))
    assert len(changes(events, "poor_signal")) == 1
    assert not rates(events, stuck.t + 3)


def test_stored_intervals_do_not_stand_in_for_an_ecg_that_has_stopped():
    stored = [(k + 0.5, RrChunk([800] * 18, t=-5000 + 14.4 * k)) for k in range(30, 90)]
    events = play([(t, one) for t, one in on_time(OTHER) if not 30 < t < 60] + stored)
    assert changes(events, "poor_signal") == [pytest.approx(42, abs=3), pytest.approx(68, abs=5)]
    assert rates(events, 20) == pytest.approx([90] * len(rates(events, 20)), rel=0.1)


def test_an_ecg_that_comes_back_is_not_displaced_again_by_stored_intervals():
    stored = [(k + 0.5, RrChunk([800] * 18, t=-5000 + 14.4 * k)) for k in range(55, 110)]
    events = play([(t, one) for t, one in on_time(ARREST) if not 20 < t < 58] + stored)
    assert changes(events, "asystole") == [pytest.approx(65, abs=3)]
    assert not rates(events, 62)


@pytest.mark.parametrize("bpm", [80, 90])
def test_a_drawn_signal_may_change_to_a_rate_that_repeats_every_few_chunks(bpm):
    beats = np.r_[np.arange(0.3, 20, 60 / 70), np.arange(20.42, 52, 60 / bpm)]
    events = play(on_time(chunks(ecg(beats, 50, noise_mv=0).round(3))))
    assert rates(events, 30) == pytest.approx([bpm] * (bpm // 3), rel=0.01)


def test_live_intervals_on_another_clock_stand_in_for_an_ecg_that_has_stopped():
    strap = [(t, RrChunk([900] * 10, t=t - 5000)) for t in range(9, 120, 9)]
    events = play([(t, one) for t, one in on_time(OTHER) if t < 26] + strap)
    assert len(rates(events, 45)) >= 70


def test_a_ring_of_smooth_chunks_that_has_frozen_is_no_heart():
    smooth = chunks(np.convolve(arrests(40), np.hanning(25) / 12, "same"), size=50)
    ring = [EcgChunk(smooth[100 + k % 3].samples, 250, t=20 + k / 5) for k in range(150)]
    assert changes(play(on_time(smooth[:100] + ring)), "poor_signal")[0] < 35


def test_a_strap_stands_in_for_an_ecg_whose_buffer_has_frozen():
    frozen = [
        (t, EcgChunk(OTHER[min(k, 20)].samples, 250, t=one.t)) for k, (t, one) in enumerate(on_time(OTHER))
    ]
    strap = [(k + 1.1, RrChunk([500, 500], t=k - 5000)) for k in range(60)]
    assert len(rates(play(frozen[:60] + strap), 35)) > 40


def test_stored_intervals_in_long_messages_are_not_taken_for_the_present():
    stored = [(45 + 60 * k, RrChunk([800] * 75, t=-5000 + 60 * k)) for k in range(3)]
    assert not rates(play([(t, one) for t, one in on_time(OTHER) if t < 30] + stored), 32)
