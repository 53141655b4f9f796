import re

import pytest

from hrvstream.app.metrics import stream_families
from hrvstream.config import Settings, convert
from hrvstream.devices import encode
from hrvstream.engine.items import Arrival
from hrvstream.monitor import Alarm, Monitor, Status
from hrvstream.simulate.scenario import Episode
from hrvstream.testing.scrapes import TARGET, Run, scrapes
from tests.engine.rig import Rig, ecg


def samples(families):
    return {
        series.replace(f",{TARGET}", ""): float(value)
        for family in families
        for series, value in family.samples.items()
        if "stream=" in series
    }


@pytest.mark.parametrize("seconds", [87, 100], ids=["in asystole", "after it"])
def test_the_events_alone_give_the_series_that_the_engine_has(seconds):
    chunks = ecg(seconds, leads=("II", "V1"), episodes=(Episode(kind="asystole", start_s=78, duration_s=12),))
    rig, monitor = Rig(), Monitor("p")
    for chunk in chunks:
        rig.now += 1
        rig.engine.admission.receive("hrvstream/v1/in/p/ecg", encode(chunk), Arrival(rig.now, rig.now))
        rig.engine.work(60)
    engine = rig.engine
    served = "".join(stream_families(engine.watched(), engine.summaries(), rig.now, engine.alarm_log))
    live = {series: float(value) for series, value in re.findall(r"^(\w+{.*}) (.*)", served, re.M)}
    events = [event for chunk in chunks for event in monitor.feed(chunk)]
    *_, last = scrapes(Run("p", events, 0.0, seconds, Settings()), 1.0)
    assert samples(last) == pytest.approx(live, rel=1e-3)
    assert ('hrvstream_heart_rate_bpm{stream="p"}' in live) == (seconds == 100)
    assert live['hrvstream_alarm_recent{stream="p",name="asystole",severity="critical"}'] == 1


def test_a_silent_stream_is_forgotten_when_the_service_would_and_comes_back_new():
    lost = Alarm("p", 20, "signal_lost", True, "technical", 10, "")
    events = [Status("p", 0, "ok"), Status("p", 10, "offline"), lost, Status("p", 200, "ok")]
    settings = convert({"limits": {"idle_s": 100}}, Settings, "test")
    found = [samples(one) for one in scrapes(Run("p", events, 0.0, 200, settings), 50.0)]
    assert [one.get('hrvstream_stream_silent_seconds{stream="p"}') for one in found] == [0, 40, 90, None, 0]
    raised = 'hrvstream_alarms_raised_total{stream="p",name="signal_lost",severity="technical"}'
    assert [one.get(raised) for one in found] == [0, 1, 1, None, 0]
