"""Writes the sample of the present checkpoint format: python -m tests.engine.checkpoints.make

Run it once, when a format is first released. Every later release must open every sample here.
"""

import sys
from pathlib import Path

from hrvstream.config import Settings
from hrvstream.devices import encode
from hrvstream.engine import checkpoint, resume
from hrvstream.engine.engine import Engine
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode, Patient

ANALYSED_S, WAITING_S = 100, 2
TOPIC = "hrvstream/v1/in/sample/ecg"


def messages():
    """A synthetic patient, who is in bradycardia when the checkpoint is taken and recovers later."""
    patient = Patient(name="sample", episodes=(Episode(kind="bradycardia", start_s=80, duration_s=35),))
    return [encode(chunk) for chunk in SyntheticPatient(patient, 140).recording.chunks(1)]


def make():
    engine = Engine(Settings())
    for index, payload in enumerate(messages()[: ANALYSED_S + WAITING_S]):
        engine.admission.receive(TOPIC, payload)
        if index < ANALYSED_S:
            engine.work(600)
    return checkpoint.pack(resume.capture(engine, "sample", with_waiting=True))


if __name__ == "__main__":
    path = Path(__file__).with_name(f"format-{checkpoint.FORMAT}.checkpoint")
    if path.exists() and "--replace" not in sys.argv:
        sys.exit(f"{path.name} exists. If no release has written this format yet, add --replace.")
    path.write_bytes(make())
    print(f"Wrote {path.name}, {path.stat().st_size:,} bytes.")
