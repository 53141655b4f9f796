import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hrvstream import features
from hrvstream.monitor import FeatureSettings, MonitorSettings, RrChunk, WindowSettings
from hrvstream.monitor.rhythm.window import RrWindow
from tests.support.signals import Run, assert_close

BREAK = None
# A few values that recur give ties, zero vectors, and points exactly on an axis or a radius.
intervals = st.floats(200, 3000) | st.sampled_from([800, 818, 830, 842, 860])
steps = st.lists(
    st.tuples(intervals, st.booleans()) | st.tuples(intervals, st.just(True)) | st.none(), max_size=60
)


def assert_same(rolling, plain):
    for name, value in msgspec.structs.asdict(plain).items():
        assert_close(getattr(rolling, name), value, name)


def without_newest_point(group, *names):
    return msgspec.structs.replace(group, **dict.fromkeys(names))


@settings(max_examples=120)
@given(steps, st.integers(4, 25), st.booleans(), st.integers(1, 7), st.randoms())
def test_the_live_forms_equal_the_plain_functions(steps, size, nn_only, bins, random):
    chosen = FeatureSettings(nn_only=nn_only, tvm_bins=bins)
    window = RrWindow.empty(WindowSettings(size=size, min_intervals=1), chosen)
    rr_ms, nn_ms = [], []
    for step in steps:
        if step is BREAK:
            window.end_run()
            rr_ms, nn_ms = [*rr_ms, np.nan], [*nn_ms, np.nan]
            continue
        window.add(0.0, step[0], random.random() < 0.5)
        window.revise(step[1])
        rr_ms, nn_ms = [*rr_ms, step[0]], [*nn_ms, step[0] if step[1] else np.nan]
        first = np.flatnonzero(~np.isnan(rr_ms))[-size:][0]
        measured = (nn_ms if nn_only else rr_ms)[first:]
        run = np.isnan([*measured[::-1], np.nan]).argmax()
        sodp, tvm, adp = features.sodp(measured), features.tvm(measured, bins=bins), features.adp(measured)
        if run < 3:  # A beat that completes no point has none, while a plain function gives the last.
            sodp, tvm = without_newest_point(sodp, "x_ms", "y_ms"), without_newest_point(tvm, "z_ms")
        if run < 4:
            adp = without_newest_point(adp, "angle_deg", "direction", "position_ms")
        hrv, *others = window.groups()
        for rolling, plain in zip(others, (sodp, tvm, adp), strict=True):
            assert_same(rolling, plain)
        enough = np.isfinite(np.diff(nn_ms[first:])).sum() >= (len(window) - 1) / 3
        assert hrv.nn_share == np.isfinite(nn_ms[first:]).sum() / len(window)
        assert hrv.withheld == (None if enough else "few_normal_beats")
        assert_same(
            without_newest_point(hrv, "nn_share", "withheld"), features.hrv(nn_ms[first:] if enough else [])
        )
    assert window.rebuilt(window.settings, chosen).groups() == window.groups()
    window.withdraw(-3.0)
    assert window.rebuilt(window.settings, chosen).groups() == window.groups()
    assert not len(window) or np.isnan(window.as_array(nn_only=True)[-1])


def test_the_sums_do_not_drift():
    rr_ms = np.random.default_rng(0).uniform(300, 2000, 20_000).tolist()
    worn, fresh = (RrWindow.empty(WindowSettings(), FeatureSettings()) for _ in range(2))
    for window, values in (worn, rr_ms), (fresh, rr_ms[-300:]):
        for value in values:
            window.add(0.0, value, nn=True)
    assert worn.groups() == fresh.groups()


def test_the_groups_come_with_the_thirtieth_interval_and_the_window_holds_three_hundred():
    run = Run([RrChunk(800 + 10 * np.sin(np.arange(320)), t=300.0)])
    assert [beat.sodp is None for beat in run.beats[28:31]] == [True, False, False]
    assert run.beats[-1].n == 300 == len(run.monitor.intervals())
    assert_same(run.beats[-1].tvm, features.tvm(run.monitor.intervals()))


@pytest.mark.parametrize(("break_s", "kept"), [(55, 41), (65, 1)])
def test_a_break_of_over_a_minute_empties_the_window(break_s, kept):
    run = Run([RrChunk([800] * 40, t=32.0), RrChunk([800], t=32.8 + break_s)])
    assert run.beats[-1].n == kept


@pytest.mark.parametrize("every", [0, 2, 7])
def test_publishing_less_leaves_out_groups_and_changes_nothing_else(every):
    feed = [RrChunk(800 + 30 * np.sin(np.arange(200)), t=160.0)]
    full, less = Run(feed), Run(feed, MonitorSettings(features=FeatureSettings(every_beats=every)))
    names = ("hrv", "sodp", "tvm", "adp")
    for number, (expected, beat) in enumerate(zip(full.beats, less.beats, strict=True), 1):
        assert beat == (expected if every and not number % every else without_newest_point(expected, *names))
    assert [without_newest_point(window, *names) for window in less.windows] == full.windows
    window = less.windows[-1]
    newest = [beat for beat in full.beats if beat.t <= window.t][-1]
    assert [getattr(window, name) for name in names] == [getattr(newest, name) for name in names]
    assert window.hrv.rmssd_ms
