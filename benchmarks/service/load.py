"""The load: real ECG, and streams that are already minutes into it when the measurement begins."""

import contextlib
import functools
import operator
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
import psutil
from msgspec.structs import replace

from benchmarks import monitor as monitor_benchmark
from hrvstream.config import Limits
from hrvstream.devices import encode
from hrvstream.engine.checkpoint import pack
from hrvstream.engine.rate_limits import RateLimit
from hrvstream.engine.stream import Stream
from hrvstream.monitor import AlarmSettings, EcgChunk, Monitor, MonitorSettings, warm_up
from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.subjects import partition_of
from hrvstream.runners.data_dir import DataDir
from tests.support.brokers import run
from tests.support.clusters import on_nats
from tests.support.ward import ANYONE, Source

FS_HZ = monitor_benchmark.FS_HZ
START_T = 1_766_000_000
FILLED_S = 360  # By then every window is full.
SPREAD_S = 300  # The longest period of any periodic work.
LENGTH_S = FILLED_S + SPREAD_S + 340
DRILL_S = 400
SCRAPE_S = 5.0
MOSQUITTO = "allow_anonymous true\nmax_queued_messages 100000"
# Streams that begin from a checkpoint must not be taken for silent while the benchmark sets itself up.
SETTINGS = MonitorSettings(alarms=AlarmSettings(signal_lost_s=120))
ENV = {"HRVSTREAM_MONITOR_ALARMS_SIGNAL_LOST_S": "120"}


class Load:
    def __init__(self, physionet, streams, seconds):
        self.physionet, self.streams, self.seconds = physionet, streams, seconds
        self._leads = monitor_benchmark.load(physionet)
        self.patients = functools.cache(self._patients)
        self.analysed = functools.cache(self._analysed)
        warm_up()

    def baseline_ms(self):
        return float(np.mean([monitor_benchmark.baseline_ms(lead, 4) for lead in self._leads]))

    def _analysed(self):
        """Sources from their first second, whose events are byte for byte those of `hrvstream analyze`."""
        with ThreadPoolExecutor(2) as pool:
            outputs = list(pool.map(_analyze, self._leads))
        sources = [Source(list(monitor_benchmark.cut(lead, FS_HZ, 0, DRILL_S))) for lead in self._leads]
        for source, lines in zip(sources, outputs, strict=True):
            assert list(source.events) == lines[: len(source.events)]  # The file's end flushes a few more.
        return sources

    def _patients(self, size=FS_HZ, msgpack=False):
        return Patients(self._leads, size, functools.partial(encode, msgpack=msgpack))


class Patients:
    """Ten records, each with checkpoints at a hundred moments, from which any number of streams are made."""

    def __init__(self, leads, size, encode):
        self._moments = [round((FILLED_S + s) * FS_HZ / size) for s in range(0, SPREAD_S, 3)]
        self._checkpoints = {}
        self.sources = [self._source(number, lead, size, encode) for number, lead in enumerate(leads)]

    def firsts(self, streams):
        return [self._start(index)[1] for index in range(streams)]

    def write_checkpoints(self, streams, data_dir):
        data_dir.mkdir()
        folder = DataDir(data_dir)
        folder.checkpoints()
        for name, data in self._packed(streams):
            folder.path_of(name).write_bytes(data)

    def put_checkpoints(self, streams, nats_url, partitions=16):
        async def put(connection):
            bucket = await Bucket.open(connection, "state", 1)
            for name, data in self._packed(streams):
                await bucket.put(f"checkpoint.{partition_of(name, partitions)}.{name}", data)

        on_nats(nats_url, put)

    def _start(self, index):
        lap, source = divmod(index, len(self.sources))
        return source, self._moments[(lap + 11 * source) % len(self._moments)]

    def _source(self, number, lead, size, encode):
        stream = Stream(Monitor(ANYONE, SETTINGS), RateLimit(Limits(), 0), time.monotonic())
        starts = range(0, LENGTH_S * FS_HZ, size)
        chunks = [EcgChunk(lead[at : at + size], FS_HZ, t=START_T + at / FS_HZ) for at in starts]
        indices = iter(range(len(chunks)))

        def feed(chunk):
            if (index := next(indices)) in self._moments:
                self._checkpoints[number, index] = stream.save(0)
            return stream.feed(chunk, 0, 0, False)

        return Source(chunks, encode, feed)

    def _packed(self, streams):
        for index in range(streams):
            name, saved = f"bed-{index}", self._checkpoints[self._start(index)]
            renamed = operator.methodcaller("replace", ANYONE.encode(), name.encode(), 1)
            monitor = Monitor.restore(saved.monitor)
            monitor._state.reporter.status.stream = name  # Analysing every stream's past would take minutes.
            yield (
                name,
                pack(
                    replace(
                        saved,
                        stream=name,
                        monitor=monitor.save(),
                        heard_t=time.time(),
                        status=renamed(saved.status),
                        alarms=[renamed(alarm) for alarm in saved.alarms],
                    )
                ),
            )


def _analyze(lead):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            path := Path(folder, f"{ANYONE}.csv"), lead[: DRILL_S * FS_HZ], "%.3f", header="ecg", comments=""
        )
        result = run("analyze", path, "--fs", FS_HZ, "--unit", "mV")
    assert result.returncode == 0, result.stderr
    return result.stdout.encode().splitlines()


@dataclass
class Usage:
    cpu_s: float
    rss_mb: float
    at: float

    @classmethod
    def of(cls, pid):
        process = psutil.Process(pid)
        times = process.cpu_times()
        return cls(times.user + times.system, process.memory_info().rss / 1e6, time.monotonic())

    def cores_since(self, earlier):
        return (self.cpu_s - earlier.cpu_s) / (self.at - earlier.at)


@contextlib.contextmanager
def every(period_s, action):
    stop = threading.Event()

    def repeat():
        while not stop.wait(period_s):
            action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def scraped(*engines):
    return every(SCRAPE_S, lambda: [engine.get("/metrics") for engine in engines])


def percentiles(delays_s):
    p50, p99, worst = 1000 * np.percentile(delays_s, [50, 99, 100])
    return f"delay p50 {p50:.1f} ms, p99 {p99:.1f} ms, worst {worst:.0f} ms"


def verdict(outcome):
    kinds = {msgspec.json.decode(payload).get("name") for _, payload in outcome.wrong} - {None}
    return (
        f"{outcome.messages:,} messages acknowledged, {outcome.expected:,} events due: "
        f"{len(outcome.lost):,} lost, {len(outcome.wrong):,} wrong{f' {sorted(kinds)}' if kinds else ''}, "
        f"{outcome.repeats:,} beats repeated"
    )
