"""What the page is told, from one worker and from several."""

import asyncio
import json
from base64 import b64decode

import numpy as np
import pytest

from hrvstream.monitor import warm_up
from hrvstream.runners.peers import Answers
from hrvstream.simulate import scenario
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode
from hrvstream.web import pacing
from hrvstream.web.answers import Answerer
from hrvstream.web.questions import Patient
from hrvstream.web.ward import Ward

STEADY = [800] * 10


class Workers:
    def __init__(self, *engines, trouble=None):
        self.handlers = [Answerer(engine, lambda: trouble).answer for engine in engines]
        self.complete = True
        self.questions = 0
        self.ward = Ward(self)

    async def ask(self, _subject, question):
        self.questions += 1
        return Answers([handler(question) for handler in self.handlers], self.complete)

    def overview(self, search="", page=0):
        return self._run(self.ward.overview(search, page))

    def patient(self, stream):
        return self._run(self.ward.patient(Patient(stream, with_cloud=True)))["patient"]

    def _run(self, request):
        async def run():
            body = await request
            await asyncio.sleep(0.001)  # Until the shared answer is forgotten.
            return json.loads(body)

        return asyncio.run(run())


def names(overview):
    return [tile["stream"] for tile in overview["tiles"]]


def pulses(seconds, fs_hz):
    t = np.arange(round(seconds * fs_hz)) / fs_hz
    return np.exp(-(((t % 0.8 - 0.4) / 0.015) ** 2)) + 0.005 * np.random.default_rng(0).normal(size=len(t))


def test_every_workers_streams_are_shown_the_worst_first_and_then_in_counting_order(make_engine):
    one, other = make_engine(), make_engine()
    one.send("bed-10", rr_ms=STEADY)
    one.send("off", rr_ms=[], contact=False)
    other.send("bed-9", rr_ms=STEADY)
    other.send("slow", rr_ms=[1800] * 10)
    workers = Workers(one, other)
    overview = workers.overview()
    assert names(overview) == ["slow", "off", "bed-9", "bed-10"]
    assert overview["alarmed"] == {"critical": 1, "technical": 1}
    assert names(workers.overview("lead off")) == ["off"]
    found = workers.overview("bed", page=99)
    assert (names(found), found["page"], found["urgent"]) == (
        ["bed-9", "bed-10"],
        0,
        [["slow", "bradycardia"]],
    )


def test_during_a_handover_a_stream_is_shown_once_from_the_worker_with_the_newer_data(make_engine):
    old, new = make_engine(), make_engine()
    old.send("bed", rr_ms=STEADY)
    old.streams["bed"].analysed_at -= 5
    new.send("bed", rr_ms=[1000] * 10)
    for workers in (Workers(old, new), Workers(new, old)):
        assert [tile["values"]["hr_bpm"] for tile in workers.overview()["tiles"]] == [60]
        assert [one["hr_bpm"] for one in json.loads(asyncio.run(workers.ward.summaries())[0])] == [60]


def test_a_silent_workers_streams_stay_in_place_as_missing_until_the_ward_is_whole(make_engine):
    one, other = make_engine(), make_engine()
    one.send("a", rr_ms=STEADY)
    other.send("b", rr_ms=[1800] * 10)
    workers = Workers(one, other, trouble="overloaded")
    assert workers.overview()["troubles"] == ["overloaded"]
    workers.handlers[1] = lambda _question: b""
    overview = workers.overview()
    assert not overview["complete"]
    assert overview["tiles"][0] == {"stream": "b", "missing": True}
    del workers.handlers[1]
    assert names(workers.overview()) == ["a"]


def test_the_rate_is_a_mean_that_bigeminy_does_not_shake_and_is_absent_when_stale(make_engine):
    engine = make_engine()
    engine.send("bed", rr_ms=[500, 1000] * 10)
    workers = Workers(engine)
    assert workers.patient("bed")["values"]["hr_bpm"] == 80
    engine.send("bed", rr_ms=[], contact=False)
    assert set(workers.patient("bed")["values"].values()) == {None}


def test_the_beats_from_before_a_patient_was_opened_are_marked_too(make_engine):
    engine = make_engine()
    engine.send("bed", rr_ms=[800, 5000, 700], t=100.0)  # The pause is in no interval of the window.
    times, kinds = zip(*Workers(engine).patient("bed")["beats"], strict=True)
    assert (times, set(kinds)) == (pytest.approx([94.3, 99.3, 100.0]), {"unknown"})


def test_a_tile_has_a_good_lead_and_its_ectopic_beats_and_the_patient_has_every_lead(make_engine):
    warm_up()
    episodes = (
        Episode(kind="vt", start_s=25, duration_s=5),
        Episode(kind="lead_off", start_s=15, duration_s=15, lead="II"),
    )
    patient = SyntheticPatient(scenario.Patient(name="bed", leads=("II", "V1"), episodes=episodes), 30)
    engine = make_engine()
    engine.send(
        "bed",
        t=0.0,
        fs=250,
        unit="mV",
        leads={
            name: [None if np.isnan(mv) else mv for mv in lead] for name, lead in patient.leads_mv.items()
        },
    )
    workers = Workers(engine)
    (tile,) = workers.overview("vt")["tiles"]
    assert ([one["lead"] for one in tile["ecg"]], {kind for _, kind in tile["beats"]}) == (
        ["V1"],
        {"ventricular"},
    )
    assert tile["rhythm"] is None
    shown = [(one["lead"], one["state"]) for one in workers.patient("bed")["ecg"]]
    assert shown == [("II", "lead_off"), ("V1", "ok")]


@pytest.mark.parametrize(("unit", "gain", "in_mv"), [("uV", 1000, True), ("adc", 500, False)])
def test_only_calibrated_ecg_has_a_scale_and_a_frequency_delay_plot(make_engine, unit, gain, in_mv):
    warm_up()  # Or the values could be stale by the time that the kernels are compiled.
    engine = make_engine()
    engine.send("bed", t=0.0, fs=250, unit=unit, samples=(gain * pulses(71, 250)).tolist())
    patient = Workers(engine).patient("bed")
    (ecg,) = patient["ecg"]
    samples = np.frombuffer(b64decode(ecg["samples"]), "<f4")
    assert (ecg["in_mv"], patient["cloud"] is not None) == (in_mv, in_mv)
    assert np.ptp(samples) == pytest.approx(1 if in_mv else gain, rel=0.1)
    peak_t = ecg["start_t"] + samples.argmax() * (ecg["end_t"] - ecg["start_t"]) / len(samples)
    assert peak_t % 0.8 == pytest.approx(0.4, abs=0.008)


def test_browsers_that_ask_alike_share_one_answer_and_a_crowd_is_turned_away(make_engine, monkeypatch):
    workers = Workers(make_engine())

    async def crowd(searches):
        asked = (workers.ward.overview(search, 0) for search in searches)
        return await asyncio.gather(*asked, return_exceptions=True)

    assert len(set(asyncio.run(crowd(["bed"] * 500)))) == 1
    assert workers.questions == 2
    workers = Workers(make_engine())
    monkeypatch.setattr(pacing, "MAX_WAIT_S", 0.1)
    monkeypatch.setattr(pacing, "time", type("Clock", (), {"monotonic": lambda: 1.0}))
    results = asyncio.run(crowd(map(str, range(500))))
    answered = sum(isinstance(result, bytes) for result in results)
    assert 1 <= answered <= 25
    assert sum(isinstance(result, pacing.BusyError) for result in results) == 500 - answered
