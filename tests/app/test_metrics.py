import asyncio
import re
from pathlib import Path
from typing import get_args

import pytest

from hrvstream.addresses import BrokerUrl
from hrvstream.app.metrics import GAUGES, Metrics
from hrvstream.config import Settings, convert
from hrvstream.devices import encode
from hrvstream.monitor.events import BeatKind
from hrvstream.net.mqtt import Endpoint
from hrvstream.runners.broker import BrokerRunner
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode, Patient
from tests.support.brokers import metric


@pytest.fixture(scope="module")
def scraped():
    settings = convert({"monitor": {"alarms": {"signal_lost_s": 600}}}, Settings, "test")
    runner = BrokerRunner(settings, Endpoint(BrokerUrl("127.0.0.1", 1)), "test")
    engine = runner.engine
    for chunk in SyntheticPatient(Patient(name="a"), 330).recording.chunks(10):
        engine.admission.receive("hrvstream/v1/in/a/ecg", encode(chunk))
    faults = (
        Episode(kind="ectopy", start_s=5, duration_s=75),
        Episode(kind="lead_off", start_s=70, duration_s=10, lead="v1"),
    )
    leads = ("II", "v1", 'Mrs "X" \\')
    for chunk in SyntheticPatient(Patient(name="b", leads=leads, episodes=faults), 80).recording.chunks(10):
        engine.admission.receive("hrvstream/v1/in/b/ecg", encode(chunk))
    engine.admission.receive("hrvstream/v1/in/new/rr", b'{"rr_ms": [800]}')
    engine.work(600)
    metrics = Metrics(runner, lambda: True)
    return b"".join(asyncio.run(metrics.render())).decode(), engine.summaries()[0]


def test_a_settled_stream_has_every_gauge_in_base_units(scraped):
    text, summary = scraped
    absent = [gauge.name for gauge in GAUGES if metric(text, f"hrvstream_{gauge.name}", stream="a") is None]
    assert absent == (["af_probability_ratio"] if summary.rhythm.af_probability is None else [])
    assert metric(text, "hrvstream_rmssd_seconds", stream="a") == pytest.approx(
        summary.beat.hrv.rmssd_ms / 1000
    )
    assert metric(text, "hrvstream_stream_state", stream="a", state="ok") == 1


def test_an_unknown_value_is_absent_but_alarm_counters_start_at_zero(scraped):
    text, _ = scraped
    assert metric(text, "hrvstream_rmssd_seconds", stream="new") is None
    assert metric(text, "hrvstream_alarms_raised_total", stream="new", name="asystole") == 0


def test_ectopy_and_kinds_are_counted_and_only_a_standard_name_labels_a_lead(scraped):
    text, _ = scraped
    assert metric(text, "hrvstream_ventricular_ectopy_per_minute", stream="b") == pytest.approx(70 / 4, abs=2)
    counts = {
        kind: metric(text, "hrvstream_beats_by_kind_total", stream="b", kind=kind)
        for kind in get_args(BeatKind)
    }
    assert sum(counts.values()) == metric(text, "hrvstream_beats_total", stream="b")
    assert (counts["ventricular"], counts["paced"]) == (pytest.approx(22, abs=2), 0)
    states = re.findall(r'hrvstream_lead_state{stream="(?:b|new)",lead="(.*)",state="(.*)"} 1', text)
    assert states == [("II", "ok"), ("V1", "lead_off"), ("3", "ok")]


def test_every_family_is_documented(scraped):
    page = (Path(__file__).parents[2] / "docs/reference/metrics.md").read_text()
    assert [name for name in re.findall(r"# TYPE (hrvstream_\w+)", scraped[0]) if name not in page] == []
