"""Several leads give one sequence of beats, whatever happens to one of them."""

import msgspec
import numpy as np
import pytest

from hrvstream.monitor import EcgChunk, InputError, Monitor, MonitorSettings
from tests.support.signals import Run, beat_times, chunks, during, ecg, fibrillation

TIMES = beat_times(60)
OUTSIDE = TIMES[(TIMES < 20) | (TIMES > 40)]
LAG_S = 0.024


def two_leads(times=TIMES):
    """The second is smaller and upside down, and peaks later."""
    return {"II": ecg(times, 60), "V": -0.6 * ecg(times + LAG_S, 60, t_wave=(0.05, -0.2))}


def noise(size_mv):
    return np.random.default_rng(4).normal(0, size_mv, 20 * 250)


FAULTS = {
    "missing": (lambda: np.nan, "lead_off"),
    "rail": (lambda: 5.0, "lead_off"),
    "flat": (lambda: 0.0, "lead_off"),
    "hiss": (lambda: noise(0.008), "lead_off"),
    "noise": (lambda: noise(1.0), "poor_signal"),
}


def assert_undisturbed(run):
    np.testing.assert_allclose(run.times, TIMES, rtol=0, atol=0.004)
    np.testing.assert_allclose(run.rr_ms, 1000 * np.diff(TIMES), rtol=0, atol=3)
    assert (run.raised, run.states) == (set(), ["warming_up", "ok"])
    assert {beat.kind for beat in run.beats} == {"normal"}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ["II", "V"])
def test_a_lead_that_fails_changes_nothing_else(name, fault):
    leads, (values, state) = two_leads(), FAULTS[fault]
    during(leads[name], 20, 40)[:] = values()
    run = Run(chunks(leads))
    assert_undisturbed(run)
    assert run.windows[2].leads == {"II": "ok", "V": "ok", name: state}
    assert run.windows[-1].leads == run.monitor.leads == {"II": "ok", "V": "ok"}
    assert all(window.quality == 1 for window in run.windows)


def test_the_leads_may_fail_in_turn():
    leads = two_leads()
    for start_s in range(10, 50, 10):
        during(leads["II" if start_s % 20 else "V"], start_s, start_s + 7)[:] = np.nan
    assert_undisturbed(Run(chunks(leads)))


@pytest.mark.parametrize("name", ["II", "V"])
def test_asystole_needs_every_usable_lead_quiet(name):
    assert not Run(chunks(two_leads() | {name: two_leads(OUTSIDE)[name]})).raised
    assert Run(chunks(two_leads(OUTSIDE))).raised == {"asystole"}


@pytest.mark.parametrize("fault", ["missing", "noise"])
def test_a_lead_that_is_not_usable_hides_neither_asystole_nor_fibrillation(fault):
    leads = two_leads(OUTSIDE)
    during(leads["II"], 18, 38)[:] = FAULTS[fault][0]()
    assert Run(chunks(leads)).raised == {"asystole"}
    during(leads["V"], 20, 40)[:] += fibrillation(20)
    assert Run(chunks(leads)).changes("ventricular_fibrillation")[0] < 26


def test_an_oscillation_on_one_lead_is_no_fibrillation_while_another_shows_the_beats():
    leads = two_leads()
    during(leads["II"], 20, 40)[:] = fibrillation(20)
    run = Run(chunks(leads))
    assert not run.raised
    np.testing.assert_allclose(run.times, TIMES, rtol=0, atol=0.03)


@pytest.mark.parametrize(("fault", "alarm"), [("missing", "lead_off"), ("noise", "poor_signal")])
def test_a_lead_that_never_showed_a_beat_cannot_show_an_asystole(fault, alarm):
    leads = {"II": ecg(TIMES, 60), "V": ecg([], 60)}
    during(leads["II"], 20, 40)[:] = FAULTS[fault][0]()
    assert Run(chunks(leads)).raised == {alarm}


@pytest.mark.parametrize("quiet_from_s", [0, 20])
def test_a_quiet_lead_does_not_outvote_fibrillation_on_another(quiet_from_s):
    leads = two_leads(TIMES[quiet_from_s > TIMES])
    during(leads["II"], quiet_from_s, 60)[:] += fibrillation(60 - quiet_from_s)
    run = Run(chunks(leads))
    assert run.standing == {"ventricular_fibrillation"}
    assert run.changes("ventricular_fibrillation")[0] < quiet_from_s + 6


def test_a_lead_that_showed_no_beats_can_still_show_fibrillation():
    leads = {"II": ecg(TIMES, 60), "V": ecg([], 60)}
    during(leads["II"], 20, 60)[:] = np.nan
    during(leads["V"], 30, 60)[:] += fibrillation(30)
    assert Run(chunks(leads)).standing == {"ventricular_fibrillation"}


def test_a_silent_lead_that_is_left_alone_is_usable_once_it_shows_beats():
    feed = chunks({"II": ecg(beat_times(20), 20), "V": ecg([], 20)})
    run = Run(feed + chunks({"V": ecg(beat_times(100, start=80), 110)}, t0=20.0))
    assert (run.monitor.leads, run.standing) == ({"V": "ok"}, {"asystole"})


def test_leads_may_come_go_and_change_order_from_chunk_to_chunk():
    feed = chunks(two_leads())
    names = [["II"]] * 10 + [["V", "II"]] * 20 + [["V"]] * 15 + [["II", "V"]] * 15
    run = Run(EcgChunk({n: c.leads[n] for n in own}, 250, t=c.t) for c, own in zip(feed, names, strict=True))
    assert_undisturbed(run)
    assert [window.leads for window in run.windows[:4:3]] == [{"II": "ok"}, {"II": "lead_off", "V": "ok"}]


def test_a_lead_that_is_no_longer_sent_is_forgotten():
    samples = ecg(beat_times(100), 100)
    run = Run(chunks({"I": samples[:2500]}) + chunks({"II": samples[2500:]}, t0=10.0))
    assert (run.windows[3].leads, run.monitor.leads) == ({"I": "lead_off", "II": "ok"}, {"II": "ok"})
    assert not run.raised


def test_only_max_leads_are_analysed_and_a_new_one_takes_the_place_of_one_that_has_gone():
    leads, settings = two_leads(), MonitorSettings(max_leads=1)
    assert Run(chunks(leads), settings).events == Run(chunks({"II": leads["II"]})).events
    run = Run(chunks(leads)[:30] + chunks({"V": leads["V"]})[30:], settings)
    assert (run.monitor.leads, run.raised) == ({"V": "ok"}, set())
    assert len(run.beats) >= len(TIMES) - 2


def test_each_lead_has_its_own_recent_signal():
    monitor = Run(chunks(two_leads())).monitor
    first, second = (monitor.recent_ecg(5, name)[1] for name in ("II", "V"))
    assert np.array_equal(monitor.recent_ecg(5)[1], first)
    assert (np.ptp(first), np.ptp(second)) == pytest.approx((1.5, 0.9), abs=0.15)
    assert monitor.recent_ecg(5, "aVF") is None


def test_neither_cutting_nor_restoring_changes_an_event():
    leads = two_leads()
    during(leads["II"], 20, 40)[:] = noise(1.0)
    during(leads["V"], 35, 45)[:] = np.nan
    feed = chunks(leads, size=173)
    feed[30], feed[31] = feed[31], feed[30]
    monitor, events = Monitor("bed"), []
    for chunk in [*feed[:50], feed[48], *feed[50:]]:
        monitor = Monitor.restore(monitor.save())
        events += monitor.feed(chunk)
    whole = Run([EcgChunk(leads, 250, t=0.0)])
    assert msgspec.json.encode(events + monitor.flush()) == msgspec.json.encode(whole.events)


@pytest.mark.parametrize(
    ("leads", "cause"),
    [
        ({}, "1 to 16 leads"),
        ({"I": [1], "II": [1, 2]}, "'II' has 2"),
        ({"": [1]}, "name"),
        ({"I": "x"}, "'I'"),
    ],
)
def test_bad_leads_are_refused_with_the_cause(leads, cause):
    with pytest.raises(InputError, match=cause):
        EcgChunk(leads, 250)
