"""Writes the schema and a sample of the present checkpoint format: python -m tests.engine.checkpoints.make

Run it when the format is new. Every later release must open every sample here.
"""

import json
import sys
from pathlib import Path

import msgspec

from hrvstream.config import Settings
from hrvstream.devices import encode
from hrvstream.engine import checkpoint, saving
from hrvstream.engine.alarm_log.episodes import Review
from hrvstream.engine.alarm_log.strips import StoredStrip
from hrvstream.engine.commands import Command
from hrvstream.engine.engine import Engine
from hrvstream.monitor import warm_up
from hrvstream.runners.cluster.notices import Notice
from hrvstream.runners.cluster.partition_record import StoredRecord
from hrvstream.runners.folder_store import Stopped
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode, Patient

ANALYSED_S, WAITING_S = 100, 2
TOPIC = "hrvstream/v1/in/sample/ecg"


def messages():
    """A synthetic patient, who is in bradycardia when the checkpoint is taken and recovers later."""
    patient = Patient(name="sample", episodes=(Episode(kind="bradycardia", start_s=80, duration_s=35),))
    return [encode(chunk) for chunk in SyntheticPatient(patient, 140).recording.chunks(1)]


def make():
    warm_up()  # Or the signal would seem to arrive late.
    engine = Engine(Settings())
    for index, payload in enumerate(messages()[: ANALYSED_S + WAITING_S]):
        engine.admission.receive(TOPIC, payload)
        if index < ANALYSED_S:
            engine.work(600)
    return checkpoint.pack(saving.capture(engine, "sample", with_waiting=True))


def schema():
    """Every field, type, default and fixed word of what an engine stores, a line for each field."""
    stored = [checkpoint.Checkpoint, checkpoint.RetainedAlarm, checkpoint.RetainedStatus]
    stored += [Stopped, StoredRecord, Notice, Command, Review, StoredStrip]
    _, kinds = msgspec.json.schema_components(stored, ref_template="{name}")
    return "".join(
        f"{kind}.{name}{'?' * (name not in one.get('required', ()))}: {json.dumps(field, sort_keys=True)}\n"
        for kind, one in sorted(kinds.items())
        for name, field in sorted(one.get("properties", {"values": one}).items())
    )


if __name__ == "__main__":
    path = Path(__file__).with_name(f"format-{checkpoint.FORMAT}.checkpoint")
    if path.exists() and "--replace" not in sys.argv:
        sys.exit(f"{path.name} exists. If no release has written this format yet, add --replace.")
    path.write_bytes(make())
    path.with_suffix(".schema").write_text(schema())
    print(f"Wrote {path.name}, {path.stat().st_size:,} bytes.")
