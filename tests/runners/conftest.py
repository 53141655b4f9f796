import pytest

from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode, Patient
from tests.support.ward import Source


@pytest.fixture(scope="session")
def sources():
    """Two patients whose alarms come and go all the time, so that any disturbance meets one."""
    length_s = 1200
    return [
        Source(list(SyntheticPatient(patient, length_s).recording.chunks(1)))
        for patient in (
            Patient(
                name=kind,
                fs_hz=128,
                episodes=tuple(
                    Episode(kind=kind, start_s=s, duration_s=15) for s in range(10, length_s - 30, 30)
                ),
            )
            for kind in ("asystole", "tachycardia")
        )
    ]
