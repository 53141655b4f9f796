"""What looks like a beat and is none, and what is one and looks odd. Real records get held-out weights."""

import numpy as np
import pytest
import wfdb
from scipy.signal import butter, cheby1, sosfilt

from hrvstream.ecg import detector, model
from hrvstream.ecg.network import Output
from hrvstream.monitor import MonitorSettings
from hrvstream.recordings import SourceOptions, open_source, read_annotations
from hrvstream.research.evaluation.published import publish
from hrvstream.research.spans import alarm_spans
from hrvstream.simulate import bench
from hrvstream.simulate.pacing import FrontEnd, Pulse, pacing_artefact, pulse_train
from tests.support.signals import Run, beat_times, chunks, ecg, fibrillation, wave

FS = 250
TECHNICAL = {"lead_off", "poor_signal"}
TAILED = Pulse(10, 0.0001, 2, 0.02)


def hiss(seconds, mv=0.006):
    return np.random.default_rng(3).normal(0, mv, round(seconds * FS))


def sinus(seconds=20):
    return ecg(beat_times(seconds), seconds)


def pulses(seconds, pulse=TAILED, front_end=None):
    return pulse_train(np.arange(0.3, seconds, 0.85), pulse, front_end or FrontEnd(), seconds * FS, FS)


def triangles(bpm, mv=1.0, width_s=0.1, seconds=20):
    return bench.triangles(np.arange(0.4, seconds, 60 / bpm), mv, width_s, seconds * FS, FS) + hiss(seconds)


@pytest.fixture
def biased(monkeypatch):
    """Spoils one of the network's outputs, so that only a guard can get the answer right."""

    def bias(**log_odds):
        spoilt = model.packaged(model.ModelName(classifier=None)).copy()
        for name, change in log_odds.items():
            spoilt["network"]["head"][0, -1, Output[name.upper()]] += change
        monkeypatch.setattr(detector, "packaged", lambda _: spoilt)

    return bias


@pytest.mark.parametrize(
    ("pulse", "front_end"),
    [
        (TAILED, FrontEnd()),
        (Pulse(-8, 0.002, 2, 0.1), FrontEnd(40, 4, 0.5)),
        (Pulse(700, 0.002), FrontEnd()),
        (Pulse(-200, 0.0005, 2, 0.05), FrontEnd(150, range_mv=5)),
    ],
)
def test_pulses_on_a_quiet_line_are_an_asystole(pulse, front_end):
    run = Run(chunks(np.append(sinus(), pulses(30, pulse, front_end) + hiss(30))))
    assert run.changes("asystole") == [pytest.approx(25, abs=3)]


def test_pulses_through_a_filter_that_was_never_fitted_on_are_an_asystole():
    drawn = np.tile(TAILED.drawn()[:8000], 30)
    seen = sosfilt(cheby1(4, 1, 40, fs=10_000, output="sos"), drawn + 1e-20)[:: 10_000 // FS]
    assert Run(chunks(np.append(sinus(), seen + hiss(24)))).standing == {"asystole"}


@pytest.mark.parametrize("seed", range(6))
def test_pacing_does_not_hide_real_fibrillation(physionet, seed):
    signal = wfdb.rdrecord(str(physionet / "cudb/cu01"), sampfrom=195 * FS, sampto=275 * FS).p_signal[:, 0]
    run = Run(chunks(signal + pacing_artefact(80, FS, np.random.default_rng(seed))))
    assert run.changes("ventricular_fibrillation") == [pytest.approx(25, abs=6)]


@pytest.mark.parametrize("leads", [1, 2])
def test_a_real_pacemaker_does_not_end_a_vf_alarm(physionet, leads):
    path = physionet / "vfdb/602"
    published = publish(open_source(str(path), SourceOptions(max_leads=leads)), MonitorSettings(), path)
    spans = alarm_spans(published.slow, published.start_t, 2100)["ventricular_fibrillation"]
    assert any(start < 1260 and end > 1630 for start, end in spans)
    assert not [t for t in published.beats_s if 1260 < t < 1630]


@pytest.mark.parametrize("pulse", [TAILED, Pulse(300, 0.001, 2, 0.01)])
def test_pacing_that_captures_gives_its_beats(pulse):
    times = np.arange(0.3, 30, 0.85) + 0.07
    run = Run(chunks(ecg([], 30, ventricular=times) + pulses(30, pulse)))
    assert not run.raised
    assert (run.times > 2).sum() == pytest.approx((times > 2).sum(), abs=1)


def test_a_signal_a_hundred_times_too_large_is_not_cut_down_as_spikes():
    assert len(Run(chunks(100 * sinus())).beats) == pytest.approx(len(beat_times(20)), abs=1)


def test_a_small_blunt_qrs_is_known_from_a_p_wave_by_its_t_wave():
    t, times = np.arange(40 * FS) / FS, beat_times(40, 48, swing=0.15)
    qrs = wave(t, times, 0.01, 0.15) + wave(t, times + 0.026, 0.011, 0.1) + hiss(40)
    assert len(Run(chunks(qrs + wave(t, times + 0.3, 0.045, 0.22))).beats) == pytest.approx(len(times), abs=1)
    assert not Run(chunks(wave(t, times, 0.02, 0.2) + hiss(40))).beats


@pytest.mark.parametrize(("unit", "per_mv"), [("mV", 1), ("adc", 200)])
@pytest.mark.parametrize("record", ["100", "109", "115", "220", "230"])
def test_a_patients_own_p_waves_do_not_end_an_asystole(physionet, record, unit, per_mv):
    path = str(physionet / "mitdb" / record)
    signal, beats = wfdb.rdrecord(path, sampto=70 * 360).p_signal[:, 0], read_annotations(path).beat_times_s
    blocked = (360 * beats[(beats > 25) & (beats < 69)]).astype(int)
    standstill = signal[blocked[0] - 100] + np.random.default_rng(0).normal(0, 0.008, len(signal))
    standstill[: blocked[0] - 100] = signal[: blocked[0] - 100]
    for at in blocked:
        p = signal[at - 100 : at - 28]
        standstill[at - 100 : at - 28] += p - np.linspace(p[:4].mean(), p[-4:].mean(), len(p))
    run = Run(chunks(per_mv * standstill, 360, unit=unit))
    assert run.changes("asystole") == [pytest.approx(30, abs=3)]


def test_in_adc_units_beats_are_found_again_after_the_scale_falls_a_hundredfold():
    run = Run(chunks(np.append(20_000 * sinus(), 200 * sinus(30)), unit="adc"))
    assert (run.times > 30).sum() == pytest.approx((beat_times(30) > 10).sum(), abs=1)


@pytest.mark.parametrize("seed", range(5))
def test_loose_leads_that_are_handled_raise_only_technical_alarms(seed):
    rng, t = np.random.default_rng(seed), np.arange(50 * FS) / FS
    shaking = sosfilt(butter(2, (2, 9), "band", fs=FS, output="sos"), rng.normal(size=len(t)))
    swaying = 0.15 * np.sin(2 * np.pi * 2.6 * t + np.sin(3 * t)) * wave(t, [22], 3, 1)
    run = Run(chunks(shaking / shaking.std() * wave(t, [12, 36], 1.5, 7) + swaying + hiss(50)))
    assert run.raised
    assert run.raised <= TECHNICAL


def test_the_drawn_file_of_handled_leads_raises_only_technical_alarms(shared):
    run = Run(open_source(str(shared / "silent-cases/unworn_being_handled.edf")).chunks(1.0))
    assert run.raised
    assert run.raised <= TECHNICAL


def test_plain_complexes_that_the_network_misses_are_poor_signal_and_no_asystole(biased):
    before = Run(chunks(sinus()))
    biased(beat=-50)
    events = [event for chunk in chunks(triangles(120), t0=20) for event in before.monitor.feed(chunk)]
    assert "asystole" not in {getattr(event, "name", None) for event in events}
    assert {alarm.name for alarm in before.monitor.alarms} == {"poor_signal"}


def test_that_guard_lets_neither_pulses_nor_p_waves_hide_an_arrest(biased):
    monitors = [Run(chunks(sinus(10))).monitor for _ in range(32)]
    p_waves = [wave(np.arange(12 * FS) / FS, np.arange(0.3, 12, 0.7), 0.025, mv) for mv in (0.2, 0.4)]
    artefacts = [pacing_artefact(12, FS, np.random.default_rng(seed)) for seed in range(30)]
    biased(beat=-50, noise=-50, fibrillation=-50)
    for monitor, signal in zip(monitors, p_waves + artefacts, strict=True):
        for chunk in chunks(signal + hiss(12), t0=10):
            monitor.feed(chunk)
        assert "asystole" in {alarm.name for alarm in monitor.alarms}


def test_pulses_on_a_heaving_line_end_no_vf_alarm_but_beats_on_a_quiet_one_do(biased):
    monitor = Run(chunks(np.append(sinus(), fibrillation(10)))).monitor
    biased(fibrillation=-50)
    for chunk in chunks(fibrillation(30, 0.3) - ecg(np.arange(0.3, 30, 0.85), 30, t_wave=(0.04, 0)), t0=30):
        monitor.feed(chunk)
        assert "ventricular_fibrillation" in {alarm.name for alarm in monitor.alarms}
    for chunk in chunks(ecg(np.arange(0.3, 25, 0.85), 25), t0=60):
        monitor.feed(chunk)
    assert not monitor.alarms


@pytest.mark.parametrize(("swing", "alarms"), [(0, {"poor_signal"}), (0.1, set())])
def test_complexes_that_lose_their_t_waves_are_doubted_only_if_they_keep_a_pacemakers_time(swing, alarms):
    bare = ecg(beat_times(30, swing=swing), 30, t_wave=(0.04, 0), p_waves=[])
    assert Run(chunks(np.append(sinus(), bare))).standing == alarms


def test_pulses_at_150_are_never_shown_as_a_heart_at_75():
    for seed in range(12):
        artefact = pacing_artefact(25, FS, np.random.default_rng(seed), bpm=150)
        assert Run(chunks(np.append(sinus(10), artefact + hiss(25)))).standing, seed


def test_the_odd_wave_of_a_fast_rhythm_that_is_taken_for_a_beat_gives_no_slow_rate(physionet, biased):
    waves = wfdb.rdrecord(str(physionet / "cudb/cu07"), sampfrom=185 * FS, sampto=480 * FS).p_signal[:, 0]
    biased(fibrillation=-50, noise=-50)
    run = Run(chunks(np.append(sinus(), waves)))
    picked = np.diff(run.times[run.times > 22]) > 0.6
    assert picked.sum() > 10
    assert sum((beat.rr_ms or 0) > 600 for beat in run.beats if beat.t > 22) < picked.sum() / 4


@pytest.mark.parametrize("captured", [(1, 1, 1, 1, 0, 0), (1, 0, 1, 0, 0)], ids=["in runs", "seldom"])
def test_a_pacemaker_that_loses_capture_gives_a_bradycardia(captured):
    times = np.arange(0.3, 59, 1.0)
    beats = times[(times < 20) | np.resize(captured, len(times)).astype(bool)]
    spikes = pulse_train(times, Pulse(100, 0.0005), FrontEnd(), 60 * FS, FS)
    assert "bradycardia" in Run(chunks(spikes + ecg([], 60, ventricular=beats + 0.06))).raised


def test_a_pacemaker_whose_every_third_pulse_fails_gives_its_short_intervals_too():
    times = np.arange(0.3, 59, 60 / 70)
    beats = times[(times < 20) | (np.arange(len(times)) % 3 > 0)]
    spikes = pulse_train(times, Pulse(100, 0.0005), FrontEnd(), 60 * FS, FS)
    run = Run(chunks(spikes + ecg([], 60, ventricular=beats + 0.06)))
    assert (run.rr_ms[-20:] < 1000).sum() >= 10
    assert "bradycardia" not in run.raised
