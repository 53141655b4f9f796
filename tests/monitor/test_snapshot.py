"""Saved monitors. That restoring changes no later event is in test_chunking."""

import dataclasses
import struct
import typing
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hrvstream import features
from hrvstream.compiled.arrays import Floats
from hrvstream.ecg.trace import Trace
from hrvstream.monitor import (
    Alarm,
    AlarmSettings,
    Beat,
    FeatureSettings,
    InputError,
    Monitor,
    MonitorSettings,
    RrChunk,
    WindowSettings,
)
from hrvstream.monitor.guard import Guard
from hrvstream.monitor.reporter import Reporter
from hrvstream.monitor.rhythm.af import Verdict
from hrvstream.monitor.rhythm.history import IntervalHistory
from hrvstream.monitor.saved import migrations, schema, working
from hrvstream.monitor.saved.layout import layout
from hrvstream.monitor.status import StreamStatus
from hrvstream.monitor.timeline.clock import Clock
from hrvstream.monitor.timeline.delay_tracker import DelayTracker
from hrvstream.monitor.timeline.ecg_feed import EcgFeed
from hrvstream.monitor.timeline.ecg_segment import EcgSegment
from hrvstream.monitor.timeline.jitter import Jitter
from hrvstream.monitor.timeline.rr_feed import RrFeed
from hrvstream.monitor.timeline.sequencer import Sequencer
from tests.support.signals import Run, beat_times, chunks, ecg

FEED = chunks(ecg(beat_times(100, 150), 100))


@pytest.fixture(scope="module")
def saved():
    return Run(FEED[:70]).monitor.save()


def test_the_schema_is_that_of_its_version():
    """If this fails, raise VERSION, add a migration, and run `python -m tests.monitor.record_layout`."""
    recorded = Path(__file__).with_name(f"state-layout-{schema.VERSION}.txt").read_text().splitlines()
    assert layout(schema.SavedMonitor) == recorded
    assert list(migrations.MIGRATIONS) == list(range(1, schema.VERSION))


def test_a_layout_shows_types_and_the_names_that_a_field_can_hold():
    @dataclasses.dataclass
    class Saved:
        name: typing.Literal["b", "a"] | None
        times: list[tuple[int, Floats]]

    assert layout(Saved) == ["Saved: name 'a' | 'b' | NoneType; times list[tuple[int, array[float64]]]"]


@pytest.mark.parametrize(
    ("live", "saved", "elsewhere"),
    [
        (Clock, schema.SavedClock, set()),
        (Jitter, schema.SavedJitter, set()),
        (Sequencer, schema.SavedSequencer, set()),
        (RrFeed, schema.SavedRrFeed, set()),
        (IntervalHistory, schema.SavedHistory, set()),
        (Verdict, schema.SavedVerdict, set()),
        (DelayTracker, schema.SavedRecent, {"settings"}),
        (EcgSegment, schema.SavedSegment, {"detector"}),
        (EcgFeed, schema.SavedEcgFeed, {"model"}),
        (StreamStatus, schema.SavedStatus, {"events", "off"}),
        (Reporter, schema.SavedMonitor, {"rules", "rhythm", "pieces", "tap"}),
        (Guard, schema.SavedGuard, set()),
    ],
)
def test_no_field_is_left_out_of_the_schema_by_oversight(live, saved, elsewhere):
    assert {field.name for field in dataclasses.fields(live)} - set(saved.__struct_fields__) == elsewhere


@pytest.mark.parametrize("fs", [100, 128, 250, 360.5, 2000])
def test_the_filtered_copies_of_a_trace_are_made_again_bit_for_bit(fs):
    samples = ecg(beat_times(9), 9, fs) + 300
    samples[round(5 * fs) : round(5.5 * fs)] = np.nan
    monitor = Monitor("bed")
    for chunk in chunks(samples, fs):
        monitor.feed(chunk)
        live, restored = (
            one._state.ecg.segment.detector.leads["trace"]
            for one in (monitor, Monitor.restore(monitor.save()))
        )
        for name in set(Trace.blank.dtype.names) - {"patched"}:
            assert restored[name].tobytes() == live[name].tobytes(), name


def after_an_upgrade(monitor, monkeypatch):
    saved = monitor.save()
    with monkeypatch.context() as patch:
        patch.setattr(working, "working_layout", lambda: -1)
        return Monitor.restore(saved)


@pytest.mark.parametrize("fs", [128, 250])
@pytest.mark.parametrize("cut_s", [2, 33, 34, 35, 36, 42, 50])
def test_a_release_with_another_detector_learns_it_again_and_misses_nothing(fs, cut_s, monkeypatch):
    times = beat_times(70)
    times = times[(times < 40) | (times > 55)]
    feed = chunks({"II": ecg(times, 70, fs) + 40, "V": -ecg(times + 0.02, 70, fs)}, fs)
    monitor, expected = Monitor("bed"), Run(feed)
    events = [event for chunk in feed[:cut_s] for event in monitor.feed(chunk)]
    monitor = Monitor.restore(after_an_upgrade(monitor, monkeypatch).save())
    events += [event for chunk in feed[cut_s:] for event in monitor.feed(chunk)] + monitor.flush()
    beats = [event for event in events if isinstance(event, Beat)]
    assert [beat.rr_ms for beat in beats] == pytest.approx([beat.rr_ms for beat in expected.beats], abs=0.5)
    assert [(beat.kind, beat.nn) for beat in beats] == [(beat.kind, beat.nn) for beat in expected.beats]
    alarms = [(event.name, pytest.approx(event.t, abs=0.01)) for event in events if isinstance(event, Alarm)]
    assert alarms == [(alarm.name, alarm.t) for alarm in expected.alarms]
    assert expected.raised == {"asystole"}


@given(st.data())
def test_any_damage_is_refused_as_damage(saved, data):
    at = data.draw(st.integers(6, len(saved) - 1))
    for damaged in saved[:at], saved[: at - 6], saved[:at] + bytes([saved[at] ^ 1]) + saved[at + 1 :]:
        with pytest.raises(InputError) as refusal:
            Monitor.restore(damaged)
        assert refusal.value.reason == "damaged_state"


def test_a_sound_checksum_over_something_else_is_refused(saved):
    body = msgspec.msgpack.encode({"heart": 1})
    with pytest.raises(InputError, match="damaged"):
        Monitor.restore(saved[:6] + struct.pack("<I", zlib.crc32(body)) + body)


@pytest.mark.parametrize(
    "change", [{"delays": [[1, 1], [7000, 700]]}, {"delays": [[-1, 1], [1, 2]]}, {"ring": ["<f8", [0], b""]}]
)
def test_a_plot_that_would_read_outside_the_recent_ecg_is_refused(saved, change):
    tree = msgspec.msgpack.decode(saved[10:])
    tree["ecg"]["segment"]["recent"][0] |= change
    body = msgspec.msgpack.encode(tree)
    with pytest.raises(InputError, match="is damaged"):
        Monitor.restore(saved[:6] + struct.pack("<I", zlib.crc32(body)) + body)


def test_a_sound_state_is_never_taken_for_a_damaged_one():
    monitor = Monitor("bed")
    for rr_ms in np.random.default_rng(0).normal(800, 60, 200):
        monitor.feed(RrChunk([rr_ms]))
        assert Monitor.restore(monitor.save()).intervals().tolist() == monitor.intervals().tolist()


def test_a_newer_format_is_refused_as_such(saved):
    with pytest.raises(InputError) as refusal:
        Monitor.restore(saved[:4] + struct.pack("<H", schema.VERSION + 1) + saved[6:])
    assert refusal.value.reason == "newer_state"


def test_other_settings_keep_the_intervals_and_the_alarms(saved):
    settings = MonitorSettings(
        window=WindowSettings(size=100),
        features=FeatureSettings(ctm_radius_ms=5, frequency_delay_window_s=30),
        alarms=AlarmSettings(tachycardia_bpm=170),
    )
    monitor = Monitor.restore(saved, settings)
    assert monitor.intervals().tolist() == Monitor.restore(saved).intervals()[-100:].tolist()
    assert [alarm.name for alarm in monitor.alarms] == ["tachycardia"]
    events = [event for chunk in FEED[70:80] for event in monitor.feed(chunk)]
    assert not monitor.alarms
    assert events[-1].frequency_delay == Run(FEED[:80], settings).windows[-1].frequency_delay is not None
    assert events[-2].sodp.ctm == features.sodp(monitor.intervals(), ctm_radius_ms=5).ctm


def test_a_new_scale_is_not_taken_for_a_change_in_the_heart():
    feed = chunks(200 * ecg(beat_times(40), 40), unit="adc")
    saved = Run(feed[:20], MonitorSettings(mv_per_adc=0.5)).monitor.save()
    monitor = Monitor.restore(saved, MonitorSettings(mv_per_adc=0.005))
    events = [event for chunk in feed[20:] for event in monitor.feed(chunk)]
    assert sum(hasattr(event, "rr_ms") for event in events) >= 22
    assert not any(hasattr(event, "severity") for event in events)


def test_a_monitor_that_has_seen_nothing_can_be_saved():
    chunk = RrChunk([800, 810], t=5.0)
    assert Monitor.restore(Monitor("bed").save()).feed(chunk) == Monitor("bed").feed(chunk)
