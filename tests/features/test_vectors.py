"""The expected values come from an independent implementation of the definitions."""

import json
from pathlib import Path

import msgspec
import pytest
import wfdb

from hrvstream import features
from hrvstream.features.delay_plot import autocorrelation, fourier_bins
from hrvstream.monitor import EcgChunk, FeatureSettings, WindowSettings
from hrvstream.monitor.rhythm.window import RrWindow
from tests.support.signals import Run, assert_close

VECTORS = Path(__file__).parent / "vectors"
RR_CASES = json.loads((VECTORS / "rr-features.json").read_text())
ECG_CASES = json.loads((VECTORS / "frequency-delay.json").read_text())


def assert_meets(result, expected):
    values = msgspec.to_builtins(result)
    for name, value in expected.items():
        assert_close(values[name], value, name)


@pytest.mark.parametrize("case", RR_CASES, ids=lambda case: case["name"])
def test_plain_and_rolling_forms_meet_the_rr_vectors(case):
    window = RrWindow.empty(WindowSettings(size=10_000, min_intervals=1), FeatureSettings())
    for run in case["runs_ms"]:
        window.end_run()
        for rr_ms in run:
            window.add(0.0, rr_ms, nn=True)
    rolling = dict(zip(("hrv", "sodp", "tvm", "adp"), window.groups(), strict=True))
    families = case.keys() - {"name", "runs_ms"}
    assert families == {"sodp", "tvm", "adp"}
    for family in families:
        assert_meets(getattr(features, family)(case["runs_ms"]), case[family])
        assert_meets(rolling[family], case[family])


@pytest.mark.parametrize("case", ECG_CASES, ids=lambda case: case["record"])
def test_plain_and_live_forms_meet_the_frequency_delay_vectors(case, physionet):
    record = wfdb.rdrecord(str(physionet / case["record"]))
    ecg = record.p_signal[case["first_sample"] :, 0][: case["samples"]]
    bins = fourier_bins(ecg)
    two_stage = [autocorrelation(bins, delay) for delay in (1, 2, 3, 4)]
    assert two_stage == pytest.approx(case["r_two_stage_1_to_4"], rel=1e-9)
    assert autocorrelation(bins, 2, 4) == pytest.approx(case["r_three_stage_2_4"], rel=1e-9)
    for result in features.frequency_delay(ecg, 128), Run([EcgChunk(ecg, 128)]).windows[-1].frequency_delay:
        assert_meets(result.same, case["same"])
        assert_meets(result.different, case["different"])
