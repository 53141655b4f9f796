import msgspec
import numpy as np
import pytest

from hrvstream.compiled.subroutines import entry
from hrvstream.ecg import candidates
from hrvstream.ecg.trace import LENGTH
from hrvstream.monitor import Monitor
from hrvstream.monitor.monitor import expect
from tests.engine.rig import Rig
from tests.support.signals import Run, beat_times, chunks, ecg

excerpt_of = entry(candidates.excerpt)


@pytest.fixture
def calls(monkeypatch):
    """How many excerpts NeuroKit2 was given, call by call."""
    sizes, propose = [], candidates.propose
    monkeypatch.setattr(
        candidates, "propose", lambda some, how: sizes.append(len(some)) or propose(some, how)
    )
    return sizes


def test_an_excerpts_answer_does_not_depend_on_its_neighbours():
    rng, excerpts = np.random.default_rng(0), []
    for _ in range(100):
        noise = rng.normal(size=LENGTH)
        spikes = 1.0 * (rng.random(LENGTH) < 0.02)  # With many exact ties, and peaks at the very edges.
        for band in (noise * 1e9, np.zeros(LENGTH), spikes, noise.cumsum() * 1e-9, np.sign(noise)):
            excerpt_of(band, 1.0, into := np.zeros(candidates.EXCERPT))
            excerpts.append(into.tobytes())
    alone = [candidates.propose([one], "neurokit")[0] for one in excerpts]
    assert sum(map(len, alone)) > len(excerpts)
    assert candidates.propose(excerpts, "neurokit") == alone
    assert candidates.propose(excerpts[::-1], "neurokit") == alone[::-1]


@pytest.mark.parametrize(("unit", "scale", "size"), [("mV", 1, 250), ("uV", 1000, 73), ("adc", 200, 250)])
def test_a_round_of_streams_takes_one_call_and_each_gets_its_own_events(calls, unit, scale, size):
    feeds = {
        f"bed-{bpm}": chunks(scale * ecg(beat_times(30, bpm), 30), size=size, unit=unit, t0=1e9)
        for bpm in range(50, 130, 10)
    }
    rig = Rig()
    for turn in zip(*feeds.values(), strict=True):
        for name, chunk in zip(feeds, turn, strict=True):
            rig.send(name, chunk)
        rig.engine.work(600)
    beats = {name: rig.events(name, "beat") for name in feeds}
    assert len(calls) < sum(map(len, beats.values())) / 4
    for name, feed in feeds.items():
        monitor = Monitor(name)
        own = [
            msgspec.json.decode(msgspec.json.encode(event)) for chunk in feed for event in monitor.feed(chunk)
        ]
        assert beats[name] == [event for event in own if event["type"] == "beat"]


def test_a_long_chunk_takes_few_calls_and_gives_the_events_of_short_ones(calls):
    samples = ecg(beat_times(60), 60)
    whole = Run(chunks(samples, size=len(samples)))
    assert len(calls) < len(whole.beats) / 5
    assert whole.events == Run(chunks(samples)).events


def test_expecting_the_wrong_chunk_changes_no_event():
    feed, others = (chunks(ecg(beat_times(30, bpm), 30)) for bpm in (70, 95))
    monitor, events = Monitor("bed"), []
    for chunk, other in zip(feed, others, strict=True):
        expect([(monitor, [other])])
        events += monitor.feed(chunk)
    assert events + monitor.flush() == Run(feed).events
