"""The size of a stream's checkpoint, as an engine writes it every ten seconds."""

import time
from fractions import Fraction

import numpy as np
import wfdb
from scipy.signal import resample_poly

from hrvstream.config import Settings
from hrvstream.devices import encode
from hrvstream.engine import checkpoint, saving, trends
from hrvstream.engine.engine import Engine
from hrvstream.engine.items import Arrival
from hrvstream.monitor import EcgChunk

START_T = 1_766_000_000
FILLED_S, LENGTH_S = 330, 400
CASES = {
    "Sinus rhythm": {"record": "mitdb/100"},
    "Bundle-branch block and PVCs": {"record": "mitdb/214"},
    "AF, with an open episode": {"record": "mitdb/201"},
    "AF and noise": {"record": "mitdb/203"},
    "Electrode motion at -6 dB": {"record": "nstdb/118e_6"},
    "A strip that is still growing": {"record": "mitdb/100", "flat_from_s": 370},
    "128 Hz": {"record": "mitdb/100", "fs_hz": 128},
    "360 Hz": {"record": "mitdb/100", "fs_hz": 360},
    "500 Hz": {"record": "mitdb/100", "fs_hz": 500},
    "Counts of a converter": {"record": "mitdb/100", "unit": "adc"},
    "Two leads": {"record": "mitdb/100", "leads": 2},
    "Two leads at 500 Hz, AF and noise": {"record": "mitdb/203", "leads": 2, "fs_hz": 500},
    "Samples with all their decimals": {"record": "mitdb/100", "decimals": 17},
}


def sizes(load, folder):
    """A checkpoint's size with full windows, by default for one lead at 250 Hz"""
    rows = b""
    for title, case in CASES.items():
        largest, cpu_s, stream = largest_checkpoint(messages_of(load.physionet, **case))
        print(f"  {title}: {largest / 1000:.1f} kB, {1e6 * cpu_s:.0f} µs", flush=True)
        rows += stream.readings.trends._recent if case.keys() == {"record"} else b""
    print(f"  A day's trends add up to {day_bytes(rows) / 1000:.1f} kB to each")


def largest_checkpoint(messages):
    """Its bytes, the least CPU time that one took, and the stream."""
    now, largest, cpu_s = 0.0, 0, np.inf
    engine, jitter_s = (
        Engine(Settings(), lambda: now),
        np.random.default_rng(0).uniform(0, 0.02, len(messages)),
    )
    for now, message in enumerate(messages, 1):
        arrival = Arrival(now, START_T + now + jitter_s.item(now - 1))
        engine.admission.receive("hrvstream/v1/in/bed-1/ecg", message, arrival)
        engine.work(60)
        if now % 10 == 9:
            began = time.process_time()
            size = len(checkpoint.pack(saving.capture(engine, "bed-1")))
            if now > FILLED_S:
                largest, cpu_s = max(largest, size), min(cpu_s, time.process_time() - began)
    return largest, cpu_s, engine.streams["bed-1"]


def day_bytes(rows):
    """With 10 s rows in the place of five minutes' means, which would vary less."""
    day = np.resize(trends._rows(rows), trends.ROWS[trends.DAY_STEP_S])
    day["t"] = START_T + trends.DAY_STEP_S * np.arange(len(day))
    return len(trends._squeezed(day.tobytes()))


def messages_of(physionet, record, fs_hz=250, leads=1, unit="mV", decimals=3, flat_from_s=LENGTH_S):
    read = wfdb.rdrecord(str(physionet / record))
    ratio = Fraction(fs_hz, int(read.fs))
    signal = resample_poly(read.p_signal[: int(LENGTH_S * read.fs), :leads], *ratio.as_integer_ratio())
    signal = np.rint(200 * signal + 1024) if unit == "adc" else signal.round(decimals)
    quiet = signal[flat_from_s * fs_hz :]
    quiet[:] = (signal.mean(axis=0) + np.random.default_rng(0).normal(0, 0.005, quiet.shape)).round(3)
    return [
        encode(EcgChunk(dict(zip(("II", "V"), part.T, strict=False)), fs_hz, unit=unit, t=START_T + second))
        for second, part in enumerate(np.split(signal, LENGTH_S))
    ]
