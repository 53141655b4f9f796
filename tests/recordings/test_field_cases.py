"""Files that imitate real exports, each with only the options that a user should have to pass."""

import json

import numpy as np
import pytest

from tests.recordings.reading import beats, read, runs

# What is detected in these is the detector's matter; here they must only be read.
HARD_SIGNALS = ("unworn_", "startup_", "pacing_", "mouse_")


def test_every_field_case_gives_its_expected_result(shared, subtests):
    folder = shared / "field-cases"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        with subtests.test(name):
            options = {"fs_hz": float(expected["options"][1])} if "options" in expected else {}
            recording = read(folder / name, **options)
            assert (recording.kind, recording.fs_hz) == (expected["kind"], expected.get("fs"))
            if recording.kind == "rr":
                found = runs(recording)
                rr_ms, steps_ms = np.concatenate(found), np.concatenate([np.diff(run) for run in found])
                measured = {
                    "intervals": len(rr_ms),
                    "gaps": len(found) - 1,
                    "rmssd_ms": np.sqrt(np.mean(steps_ms**2)),
                }
                for figure in measured.keys() & expected.keys():
                    assert measured[figure] == pytest.approx(expected[figure], abs=0.1), figure
            elif name.startswith(HARD_SIGNALS):
                continue
            else:
                rr_ms = [beat.rr_ms for beat in beats(recording) if beat.rr_ms]
            assert 60_000 / np.median(rr_ms) == pytest.approx(expected["median_hr_bpm"], rel=0.01)
