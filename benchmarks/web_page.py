"""What an open page costs the engine, against the analysis of the same streams in the same run.

python benchmarks/web_page.py [STREAMS]
"""

import asyncio
import statistics
import sys
import time
from collections.abc import Awaitable, Callable

import msgspec
import numpy as np

from hrvstream.config import Settings
from hrvstream.engine.engine import Engine
from hrvstream.monitor import warm_up
from hrvstream.runners.peers import Peers
from hrvstream.web import pacing
from hrvstream.web.answers import Answerer
from hrvstream.web.questions import SUBJECT, Patient
from hrvstream.web.ward import PAGE_TILES, Ward

FS_HZ = 250
HISTORY_S = 250  # Fills the RR window of the streams that are shown.
ROUNDS = 9


async def main(count: int) -> None:
    warm_up()
    pacing.FRESH_S = 0
    engine, peers = Engine(Settings()), Peers()
    peers.answer(SUBJECT, Answerer(engine, lambda: None).answer)
    t = np.arange((HISTORY_S + ROUNDS) * FS_HZ) / FS_HZ
    phase = (t + 0.1 * np.sin(t)) % 0.8 - 0.4
    ecg_mv = (np.exp(-((phase / 0.015) ** 2)) + np.random.default_rng(0).normal(0, 0.01, len(t))).round(3)

    def feed(beds: range, from_s: int, to_s: int) -> float:
        samples = ecg_mv[from_s * FS_HZ : to_s * FS_HZ].tolist()
        payload = msgspec.json.encode({"t": from_s, "fs": FS_HZ, "unit": "mV", "samples": samples})
        began = time.process_time()
        for bed in beds:
            engine.admission.receive(f"hrvstream/v1/in/bed-{bed}/ecg", payload)
            while engine.work(1):
                pass
        return time.process_time() - began

    async def cost_s(request: Callable[[Ward], Awaitable[bytes]]) -> float:
        ward, began = Ward(peers), time.process_time()
        await request(ward)
        return time.process_time() - began

    feed(range(PAGE_TILES, count), HISTORY_S - 30, HISTORY_S)
    feed(range(min(count, PAGE_TILES)), 0, HISTORY_S)
    rounds = [
        (
            feed(range(count), second, second + 1),
            await cost_s(lambda ward: ward.overview("", 0)),
            await cost_s(lambda ward: ward.overview("", None)),
            await cost_s(lambda ward: ward.patient(Patient("bed-0", with_cloud=False))),
        )
        for second in range(HISTORY_S, HISTORY_S + ROUNDS)
    ]
    analysis, tiles, counts, patient = map(statistics.median, zip(*rounds, strict=True))
    print(f"CPU per second at {count:,} streams, without HTTP and MQTT; median of {ROUNDS}")
    for title, cpu_s in (
        ("Analysis", analysis),
        ("The ward's page", tiles),
        ("  of which the counts", counts),
        ("One patient's page", 0.8 * counts + 0.2 * tiles + 2 * patient),
        ("  of which the patient", 2 * patient),
    ):
        print(f"{title:<24}{1000 * cpu_s:8.1f} ms {cpu_s / analysis:8.1%}")


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
