"""Measures the service of whichever checkout is on PYTHONPATH, with that checkout's own load.

    python -P measurer.py PHYSIONET STREAMS SECONDS

It reads the name of a broker on each line, and answers with a line of JSON. It uses only what the
benchmarks of release 0.2.0 also have.
"""

import gc
import json
import logging
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.service import cost
from benchmarks.service.load import SETTLE_S, Load, percentiles, scraped, service, verdict
from tests.support.processes import descendants
from tests.support.ward import Ward, endpoint_of


def measure(load, patients, on, folder):
    streams, baseline_ms = load.streams, load.baseline_ms()
    with (
        service(folder, patients, streams, on=on) as (broker, engine),
        scraped(engine),
        Ward(patients.sources, streams, endpoint_of(broker), firsts=patients.firsts(streams)) as ward,
    ):
        pids = (engine.process.pid, [broker.process.pid, *descendants(broker.process.pid)][-1])
        time.sleep(SETTLE_S)
        began = time.monotonic()
        (engine_ms, broker_ms), _ = cost._timed(load, engine, pids)
        outcome = ward.finish(20, signal_lost_s=120)
    remarks = f"{percentiles(outcome.delays_s(began))}; {verdict(outcome)}"
    return {"engine_ms": engine_ms, "broker_ms": broker_ms, "baseline_ms": baseline_ms, "remarks": remarks}


def main():
    logging.getLogger("hrvstream").setLevel(logging.ERROR)
    load = Load(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), None)
    patients = cost._patients(load, load.variant)
    print(json.dumps("ready"), flush=True)
    for line in sys.stdin:
        gc.collect()
        gc.disable()  # A collection here would pass for the service's own delay.
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(measure(load, patients, line.strip(), Path(folder))), flush=True)


if __name__ == "__main__":
    main()
