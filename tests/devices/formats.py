"""Each format's messages, written from its description and sharing no code with the decoders.

A sender takes whole µV, the rate and the first sample's Unix time, and yields (topic, payload).
"""

import base64
import json
import math
import random
import re
import struct
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from hrvstream.devices import FeedSettings, Router
from hrvstream.monitor import Chunk
from tests.support import monitors

POLAR_UNSET_NS = 599_616_000 * 10**9
RECIPES = "\n".join(
    re.findall(r"```toml\n(.*?)```", (Path(__file__).parents[2] / "docs/guides/devices.md").read_text(), re.S)
)


def documented_feeds():
    return msgspec.convert(tomllib.loads(RECIPES)["feeds"], list[FeedSettings])


def frames(uv, low, high):
    sizes, first = random.Random(1), 0
    while first < len(uv):
        frame = uv[first : first + sizes.randint(low, high)]
        yield first, frame
        first += len(frame)


def native(uv, fs, t0):
    for first, frame in frames(uv, 65, 65):
        yield (
            "hrvstream/v1/in/native/ecg",
            json.dumps({"t": t0 + first / fs, "fs": fs, "unit": "uV", "samples": frame}).encode(),
        )


def packed(uv, fs, t0):
    for first, frame in frames(uv, 65, 65):
        message = {
            "t": t0 + first / fs,
            "fs": fs,
            "unit": "mV",
            "scale": 0.001,
            "samples": struct.pack(f"<{len(frame)}h", *frame),
        }
        yield "ward/packed/ecg", msgspec.msgpack.encode(message)


def logger_ecg(frame, fs, phone_t, strap_s):
    message = {"clientId": "phone", "deviceId": "C0FFEE01", "sessionId": 1, "sampleRate": fs, "ecg": frame}
    stamps = {"timeStamp": round(phone_t * 1000), "sensorTimeStamp": POLAR_UNSET_NS + round(strap_s * 1e9)}
    return "psl/ecg", json.dumps(message | stamps).encode()


def logger_hr(rr_ms, phone_t, hr=70):
    return "psl/hr", json.dumps(
        {"deviceId": "C0FFEE01", "timeStamp": round(phone_t * 1000), "hr": hr, "rr": rr_ms}
    ).encode()


def sensor_logger(uv, fs, t0):
    """The strap's clock is unset, the phone stamps all frames but the first late, and intervals come too."""
    lateness = random.Random(2)
    for number, (first, frame) in enumerate(frames(uv, 19, 73)):
        last_s = (first + len(frame) - 1) / fs
        yield logger_ecg(frame, fs, t0 + last_s + bool(first) * lateness.uniform(0, 0.3), 23 + last_s)
        if number % 3 == 2:
            yield logger_hr([1000], t0 + last_s)


def h10_frame(frame, last_ns):
    return struct.pack("<BQB", 0, last_ns, 0) + b"".join(v.to_bytes(3, "little", signed=True) for v in frame)


def h10(uv, fs, t0):
    for first, frame in frames(uv, 19, 73):
        value = base64.b64encode(
            h10_frame(frame, POLAR_UNSET_NS + round((first + len(frame) - 1) / fs * 1e9))
        )
        yield "gateway/pmd", json.dumps({"mac": "A0:9E:1A:00:00:01", "value": value.decode()}).encode()


def movesense(uv, fs, t0):
    for first, frame in frames(uv, 16, 16):
        body = {"Timestamp": 81_000 + int(first / fs * 1000), "Samples": [round(v / 0.38147) for v in frame]}
        yield (
            "movesense/x",
            json.dumps({"Body": body, "Uri": f"174630000192/Meas/ECG/{fs}", "Method": "PUT"}).encode(),
        )


def observation(patient, t, **sampled):
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": "urn:iso:std:iso:11073:10101", "code": "131330"}]},
        "subject": {"reference": f"Patient/{patient}"},
        "effectiveDateTime": datetime.fromtimestamp(t, UTC).isoformat(timespec="milliseconds"),
        "valueSampledData": {"origin": {"value": -2.048, "code": "mV"}, "factor": 0.001, "dimensions": 1}
        | sampled,
    }


def fhir_r4(uv, fs, t0):
    for first, frame in frames(uv, fs, fs):
        data = " ".join(str(v + 2048) for v in frame)
        yield (
            "fhir/Observation",
            json.dumps(observation("r4", t0 + first / fs, period=round(1000 / fs, 4), data=data)).encode(),
        )


def fhir_r5(uv, fs, t0):
    for first, frame in frames(uv, 50, 50):
        data = " ".join(str(v + 2048) for v in frame)
        yield (
            "fhir/Observation",
            json.dumps(
                observation("r5", t0 + first / fs, interval=1 / fs, intervalUnit="s", data=data)
            ).encode(),
        )


def mapped(uv, fs, t0):
    for first, frame in frames(uv, 30, 30):
        message = {
            "dev": {"id": "p7"},
            "ts": round((t0 + first / fs) * 1000),
            "data": [{"uv": v} for v in frame],
        }
        yield "patch/data", json.dumps(message).encode()


def hl7(uv, fs, t0):
    for first, frame in frames(uv, fs, fs):
        yield "hl7/ward", monitors.mindray("ICU^3^1", first, t0 + first / fs, {"II": frame}, fs)


def heart_rate(rr_ms):
    for _, packet in frames(rr_ms, 0, 3):
        ticks = [round(ms * 1.024) for ms in packet]
        yield "ble/strap/2a37", struct.pack(f"<BB{len(ticks)}H", 0x16 if ticks else 0x06, 70, *ticks)


ECG_SENDERS = {
    "native": native,
    "packed": packed,
    "C0FFEE01": sensor_logger,
    "A0-9E-1A-00-00-01": h10,
    "174630000192": movesense,
    "r4": fhir_r4,
    "r5": fhir_r5,
    "p7": mapped,
    "ICU-3-1": hl7,
}
"""By the stream id that each should get."""


def parts(payload, topic="in/a", now=None, pattern="in/{stream}", **feed):
    """What a router with one feed makes of bytes, or of anything else as JSON."""
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return Router("p", [FeedSettings(topic=pattern, **feed)]).parts(topic, payload, now)


def decode(payload, **feed):
    """The chunks, of a message that must hold nothing else."""
    chunks = [chunk for _, chunk in parts(payload, **feed)]
    assert all(isinstance(chunk, Chunk) for chunk in chunks), chunks
    return chunks


def listed(chunk):
    return {name: [None if math.isnan(x) else round(x, 9) for x in one] for name, one in chunk.leads.items()}
