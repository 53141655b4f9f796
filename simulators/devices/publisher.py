"""A stand-alone device: publishes a drawn ECG at 72 bpm, four batches a second. Needs only aiomqtt.

To make a real device of it, replace `read_sample`.
"""

import argparse
import asyncio
import json
import math
import sys
import time

import aiomqtt

FS_HZ = 200
BATCH = 50
KEPT_BATCHES = 240  # A minute of them, while the broker is away.
BEAT_S = 60 / 72
# The P, R, S and T waves: the time within the beat and the width in s, and the height in mV.
WAVES = ((0.14, 0.025, 0.12), (0.30, 0.011, 1.2), (0.33, 0.010, -0.25), (0.56, 0.045, 0.3))


def read_sample(index: int) -> float | None:
    """In mV. None is a sample that could not be taken."""
    phase_s = index / FS_HZ % BEAT_S
    return round(sum(mv * math.exp(-(((phase_s - at) / width) ** 2) / 2) for at, width, mv in WAVES), 4)


async def measure(batches: asyncio.Queue[str | None], seconds: float) -> None:
    start_t, started, first = time.time(), time.monotonic(), 0
    while first / FS_HZ < seconds:
        # Times come from the count of samples, so neither they nor the pace can drift.
        await asyncio.sleep(started + (first + BATCH) / FS_HZ - time.monotonic())
        samples = [read_sample(index) for index in range(first, first + BATCH)]
        if batches.full():
            batches.get_nowait()  # The engine sees the gap from `t`.
        batches.put_nowait(
            json.dumps({"t": start_t + first / FS_HZ, "fs": FS_HZ, "unit": "mV", "samples": samples})
        )
        first += BATCH
    await batches.put(None)


async def send(batches: asyncio.Queue[str | None], host: str, port: int, topic: str) -> None:
    batch, has_connected = await batches.get(), False
    while batch is not None:
        try:
            async with aiomqtt.Client(host, port) as client:
                has_connected = True
                while batch is not None:
                    await client.publish(topic, batch, qos=1)
                    batch = await batches.get()
        except aiomqtt.MqttError as error:
            if not has_connected:
                raise
            print(f"{error}; reconnecting", file=sys.stderr)  # The batch in hand is sent again.
            await asyncio.sleep(1)


async def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--stream", default="example")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this much signal")
    options = parser.parse_args()

    batches: asyncio.Queue[str | None] = asyncio.Queue(KEPT_BATCHES)
    topic = f"hrvstream/v1/in/{options.stream}/ecg"
    try:
        await asyncio.gather(
            measure(batches, options.seconds), send(batches, options.host, options.port, topic)
        )
    except aiomqtt.MqttError as error:
        return f"no broker at {options.host}:{options.port}: {error}"
    return None


if __name__ == "__main__":
    try:
        sys.exit(asyncio.run(main()))
    except KeyboardInterrupt:
        sys.exit(130)
