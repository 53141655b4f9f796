"""The hard cases, and floors on real records. The full figures come from `hrvstream evaluate`."""

import numpy as np
import pytest

from hrvstream.monitor import MonitorSettings
from hrvstream.recordings import SourceOptions, open_source, read_annotations
from hrvstream.research.evaluation.records import score_recording
from tests.support.signals import Run, assert_beats

FAULT_S = (40, 60)
FAULTS = {"missing": "lead_off", "rail": "lead_off", "asystole": "asystole", "p_waves_only": "asystole"}
RATES = {"rate_28": "bradycardia", "rate_206": "tachycardia", "rate_245": "tachycardia"}
QUIET = "inverted small offset gain_drop mains_50 mains_60 tall_t fs_100 fs_129 fs_2000".split()  # noqa: SIM905


def hard_case(shared, name):
    source = str(shared / "hard-cases" / name)
    run, times = Run(open_source(source).chunks(1.0)), read_annotations(source).beat_times_s
    assert_beats(run, times, within_s=0.01)
    assert run.states[-1] == "ok"
    return run


def score(path):
    return score_recording(
        open_source(str(path), SourceOptions(max_leads=1)),
        read_annotations(str(path)),
        None,
        MonitorSettings(),
        path,
    )


def test_no_hard_case_is_left_out(shared):
    assert {path.stem for path in (shared / "hard-cases").glob("*.hea")} == {*FAULTS, *RATES, *QUIET}


@pytest.mark.parametrize("name", QUIET)
def test_a_hard_signal_gives_all_beats_and_no_alarm(shared, name):
    assert not hard_case(shared, name).raised


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gives_its_alarm_in_time_and_recovers(shared, name):
    run = hard_case(shared, name)
    assert run.raised == {FAULTS[name]}
    assert run.changes(FAULTS[name]) == [pytest.approx(t + 5, abs=5) for t in FAULT_S]
    assert run.rr_ms.max() < 1100


@pytest.mark.parametrize("name", RATES)
def test_an_extreme_rate_gives_its_alarm_within_ten_seconds_of_the_first_beat(shared, name):
    run = hard_case(shared, name)
    assert run.raised == {RATES[name]}
    assert run.changes(RATES[name]) == [pytest.approx(run.times[0] + 5, abs=5)]


def test_swapped_electrodes_give_the_upright_times(shared):
    np.testing.assert_allclose(
        hard_case(shared, "inverted").times, hard_case(shared, "offset").times, atol=1e-4
    )


@pytest.mark.parametrize(
    ("record", "floor"),
    [("mitdb/108", 0.996), ("mitdb/203", 0.99), ("svdb/865", 0.985), ("nstdb/118e06", 0.985)],
)
def test_a_difficult_record_keeps_its_floor(physionet, record, floor):
    result = score(physionet / record)
    assert result.beats.f1 >= floor
    assert result.beats_while_ok.positive_predictivity >= 0.98
    assert result.prompt_beats >= 0.99 * result.timed_beats
    assert not result.alarms.false.keys() & {"asystole", "ventricular_fibrillation"}


@pytest.mark.parametrize("record", ["cu01", "cu07", "cu21"])
def test_real_fibrillation_is_alarmed(physionet, record):
    alarms = score(physionet / "cudb" / record).alarms
    assert alarms.vf_answered == alarms.vf_episodes > 0
    assert alarms.raised["ventricular_fibrillation"]


def field_case(shared, name):
    recording = open_source(str(shared / "field-cases" / name), SourceOptions(200 if "csv" in name else None))
    run = Run(recording.chunks(1.0))
    return run, run.times - recording.start_t, recording.start_t


@pytest.mark.parametrize(
    ("name", "worn_s", "beats"),
    [
        ("unworn_before_worn.edf", 30, 46),
        ("unworn_strap_start.csv", 15, 23),
        ("unworn_mains_and_sway.edf", 99, 0),
    ],
)
def test_a_sensor_that_is_not_worn_raises_only_a_technical_alarm(shared, name, worn_s, beats):
    run, times, _ = field_case(shared, name)
    assert run.raised
    assert run.raised <= {"lead_off", "poor_signal"}
    assert all(beat.hr_bpm is None for beat, t in zip(run.beats, times, strict=True) if t < worn_s)
    assert (times > worn_s).sum() == pytest.approx(beats, abs=1)


def test_a_swing_at_the_start_costs_two_beats_at_most(shared):
    run, times, _ = field_case(shared, "startup_transient_then_ecg.csv")
    assert (len(times), run.raised) == (pytest.approx(105, abs=2), set())


def test_pacing_without_capture_is_an_asystole(shared):
    run, times, start_t = field_case(shared, "pacing_without_capture.edf")
    assert (len(times), times.max() < 30, run.raised) == (35, True, {"asystole"})
    assert run.changes("asystole")[0] - start_t < 35


def test_a_mouse_is_not_given_half_its_rate(shared):
    run, _, _ = field_case(shared, "mouse_500bpm.edf")
    assert (len(run.rr_ms), run.raised) == (0, {"poor_signal"})


@pytest.mark.parametrize(
    ("record", "kind", "floor"),
    [
        ("mitdb/119", "ventricular", 0.99),
        ("mitdb/233", "ventricular", 0.95),
        ("mitdb/220", "supraventricular", 0.85),
        ("mitdb/102", "paced", 0.95),
    ],
)
def test_beat_kinds_keep_their_floor(physionet, record, kind, floor):
    assert score(physionet / record).kinds.of(kind).f1 >= floor


@pytest.mark.parametrize("record", ["v253l", "t108s", "a776s"])
def test_a_true_bedside_alarm_is_raised(physionet, record):
    path = physionet / "challenge-2015" / record
    (verdict,) = score_recording(open_source(str(path)), None, None, MonitorSettings(), path).bedside_alarms
    assert verdict.true
    assert verdict.raised
