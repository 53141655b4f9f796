"""The engine with no broker, on a clock that the test turns."""

import json

from hrvstream.config import Settings, convert
from hrvstream.devices import encode
from hrvstream.engine.engine import Engine
from hrvstream.monitor import EcgChunk
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Patient


def ecg(seconds, chunk_s=1, **patient):
    return list(SyntheticPatient(Patient(name="p", **patient), seconds).recording.chunks(chunk_s))


class Rig:
    def __init__(self, log_silence=None, **settings):
        self.now = 1000.0
        self.engine = Engine(convert(settings, Settings, "test"), lambda: self.now, log_silence=log_silence)
        self.messages = []

    def send(self, stream, *chunks):
        for chunk in chunks:
            kind = "ecg" if isinstance(chunk, EcgChunk) else "rr"
            self.engine.admission.receive(f"hrvstream/v1/in/{stream}/{kind}", encode(chunk))

    def wait(self, seconds, deaf_because=None):
        for _ in range(round(seconds * 2)):
            self.now += 0.5
            self.engine.tick(deaf_because)

    def events(self, stream, leaf, work=True):
        while work and self.engine.work(1):
            pass
        while self.engine.outbox:
            self.messages.append(self.engine.outbox.take())
        return [
            json.loads(m.payload)
            for m in self.messages
            if m.topic.endswith(f"/{stream}/{leaf}") and m.payload
        ]

    def summary(self):
        self.engine.work(60)
        return self.engine.summaries()[0]
