"""Whatever chunks can be built, a monitor takes them, and publishes only finite numbers."""

import json

import msgspec
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hrvstream.monitor import EcgChunk, Monitor, RrChunk
from hrvstream.monitor.saved.soundness import check_restored, check_rules
from tests.support.signals import T0, beat_times, ecg

HEART = ecg(beat_times(12), 12)
INDEX = np.arange(len(HEART))
WAVES = [
    HEART,
    np.random.default_rng(0).normal(size=len(HEART)),
    np.sin(INDEX / 8),
    np.sign(np.sin(INDEX / 30)),
    1.0 * (INDEX % 200 == 7),
    1.0 * (INDEX % 2),
    np.where(INDEX % 5, HEART, np.nan),
    np.ones(len(HEART)),
    1.0 * INDEX,
]

times = st.none() | st.floats(T0, T0 + 90) | st.floats(-1e10, 1e10)
counters = st.none() | st.integers(0, 9) | st.just(2**63 - 1)
ecg_chunks = st.builds(
    lambda leads, size, scale, fs, unit, t, seq: EcgChunk(
        {name: WAVES[wave][:size] * scale for name, wave in leads.items()}, fs, unit=unit, t=t, seq=seq
    ),
    st.dictionaries(st.sampled_from("ABCD"), st.integers(0, len(WAVES) - 1), min_size=1),
    st.sampled_from([0, 1, 73, 1000, 3000]),
    st.sampled_from([1, 1, 1e-3, 1e3, 1e11, 1e300, 1e-160, 1e-300, 0]),
    st.sampled_from([250, 250, 100, 129.7, 2000]),
    st.sampled_from(["mV", "mV", "V", "adc"]),
    times,
    counters,
)
rr_chunks = st.builds(
    RrChunk,
    st.lists(st.floats(200, 3000) | st.floats(), max_size=40),
    t=times,
    seq=counters,
    contact=st.booleans(),
)


@settings(max_examples=300)
@given(st.lists(ecg_chunks | ecg_chunks | rr_chunks | st.none(), max_size=12))
def test_any_chunks_give_finite_events_and_a_state_that_can_be_saved(feed):
    monitor, events = Monitor("bed"), []
    for chunk in feed:
        events += monitor.lose_signal(10) if chunk is None else monitor.feed(chunk, T0)
        check_rules(monitor._state.reporter.rules)
        check_restored(monitor._state)
    restored = Monitor.restore(monitor.save())
    last = monitor.flush()
    assert restored.flush() == last
    json.dumps(msgspec.to_builtins(events + last), allow_nan=False)
