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
import sleepecg
from msgspec.structs import replace

from benchmarks import monitor as monitor_benchmark
from hrvstream.config import Limits
from hrvstream.devices import encode
from hrvstream.engine.checkpoint import pack
from hrvstream.engine.rate_limits import RateLimit
from hrvstream.engine.stream import Stream
from hrvstream.monitor import AlarmSettings, EcgChunk, FeatureSettings, Monitor, MonitorSettings, warm_up
from hrvstream.monitor.chunks import UNNAMED_LEAD
from hrvstream.runners.cluster.bucket import Bucket
from hrvstream.runners.cluster.subjects import partition_of
from hrvstream.runners.data_dir import DataDir
from tests.support.brokers import HRVSTREAM, Embedded, Mosquitto, Serve, Subscriber, run
from tests.support.clusters import Worker, on_nats
from tests.support.ward import ANYONE, Source

FS_HZ = monitor_benchmark.FS_HZ
START_T = 1_766_000_000
FILLED_S = 360  # By then every window is full.
SPREAD_S = 300  # The longest period of any periodic work.
LENGTH_S = FILLED_S + SPREAD_S + 340
DRILL_S = 400
SETTLE_S = 4
SCRAPE_S = 5.0
MOSQUITTO = "allow_anonymous true\nmax_queued_messages 100000"
ON_MOSQUITTO, ON_EMBEDDED, ON_NATS = "Mosquitto", "the embedded broker", "NATS"
# Streams that begin from a checkpoint must not be taken for silent while the benchmark sets itself up.
ENV = {"HRVSTREAM_MONITOR_ALARMS_SIGNAL_LOST_S": "120"}


@dataclass(frozen=True)
class Variant:
    """What the devices send, and how the service is set."""

    detector: str = MonitorSettings().detector
    leads: int = 1
    every_beats: int = 1
    size: int = FS_HZ
    """Samples in a message."""
    msgpack: bool = False

    @property
    def env(self):
        return ENV | {
            "HRVSTREAM_MONITOR_DETECTOR": self.detector,
            "HRVSTREAM_MONITOR_FEATURES_EVERY_BEATS": str(self.every_beats),
        }

    @property
    def settings(self):
        alarms, features = AlarmSettings(signal_lost_s=120), FeatureSettings(every_beats=self.every_beats)
        return MonitorSettings(detector=self.detector, alarms=alarms, features=features)


USUAL = Variant()


class Load:
    def __init__(self, physionet, streams, seconds, detector, other=None):
        self.physionet, self.streams, self.seconds, self.other = physionet, streams, seconds, other
        self.variant = Variant(detector) if detector else USUAL
        self._leads = monitor_benchmark.load(physionet)
        self.patients = functools.cache(self._patients)
        self.analysed = functools.cache(self._analysed)
        warm_up()

    def baseline_ms(self):
        return float(np.mean([monitor_benchmark.baseline_ms(lead, 4) for lead in self._leads]))

    def floor_ms(self):
        """SleepECG's compiled detector, given each whole record at once."""
        sleepecg.detect_heartbeats(self._leads[0], FS_HZ)
        began = time.process_time()
        for lead in self._leads:
            sleepecg.detect_heartbeats(lead, FS_HZ, backend="c")
        return 1000 * (time.process_time() - began) * FS_HZ / sum(map(len, self._leads))

    def _analysed(self):
        """Sources from their first second, whose events are byte for byte those of `hrvstream analyze`."""
        with ThreadPoolExecutor(2) as pool:
            outputs = list(pool.map(_analyze, self._leads))
        sources = [Source(list(monitor_benchmark.cut(lead, FS_HZ, 0, DRILL_S))) for lead in self._leads]
        for source, lines in zip(sources, outputs, strict=True):
            assert list(source.events) == lines[: len(source.events)]  # The file's end flushes a few more.
        return sources

    def _patients(self, variant=USUAL, length_s=LENGTH_S):
        signals = [self._leads, *(monitor_benchmark.load(self.physionet, n) for n in range(1, variant.leads))]
        return Patients(list(zip(*signals, strict=True)), variant, length_s)


class Patients:
    """Ten records, each with checkpoints at a hundred moments, from which any number of streams are made."""

    def __init__(self, records, variant, length_s):
        self.env = variant.env
        self._variant = variant
        self._moments = [round((FILLED_S + s) * FS_HZ / variant.size) for s in range(0, SPREAD_S, 3)]
        self._checkpoints = {}
        self.sources = [self._source(number, leads, length_s) for number, leads in enumerate(records)]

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

    def _source(self, number, leads, length_s):
        variant = self._variant
        stream = Stream(Monitor(ANYONE, variant.settings), RateLimit(Limits(), 0), time.monotonic())
        named = dict(zip([UNNAMED_LEAD] if len(leads) == 1 else ["II", "V"], leads, strict=True))
        chunks = [
            EcgChunk(
                {n: lead[at : at + variant.size] for n, lead in named.items()}, FS_HZ, t=START_T + at / FS_HZ
            )
            for at in range(0, length_s * FS_HZ, variant.size)
        ]
        indices = iter(range(len(chunks)))

        def feed(chunk):
            if (index := next(indices)) in self._moments:
                self._checkpoints[number, index] = stream.save(0)
            return stream.feed(chunk, 0, 0, False, False)

        return Source(chunks, functools.partial(encode, msgpack=variant.msgpack), feed)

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


@contextlib.contextmanager
def service(folder, patients, streams, env=None, on=ON_MOSQUITTO, launcher=HRVSTREAM):
    """A broker and an engine that carries those streams on. With `ON_EMBEDDED` the two are one."""
    env, data = patients.env | (env or {}), Path(tempfile.mkdtemp(dir=folder), "data")
    with contextlib.ExitStack() as stack:
        if on == ON_MOSQUITTO:
            broker = stack.enter_context(Mosquitto(folder, MOSQUITTO))
            with Subscriber(broker) as earlier:  # With nothing retained, the engine would begin by searching.
                earlier.publish("hrvstream/v1/out/earlier/status", b"{}", retain=True)
            patients.write_checkpoints(streams, data)
            engine = Serve(folder, broker, "--data-dir", data, env=env)
        elif on == ON_NATS:
            broker = stack.enter_context(Embedded(folder))
            patients.put_checkpoints(streams, broker.nats_url)
            engine = Worker(folder, broker, env)
        else:
            with Embedded(folder, "--data-dir", data) as alone:
                patients.put_checkpoints(streams, alone.nats_url)
            broker = engine = Serve(folder, None, "--data-dir", data, env=env)
        engine.command[: len(HRVSTREAM)] = launcher
        yield broker, stack.enter_context(engine)


def _analyze(lead):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            path := Path(folder, f"{ANYONE}.csv"), lead[: DRILL_S * FS_HZ], "%.3f", header="ECG", comments=""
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


def analysed_s(engine):
    return engine.metric("hrvstream_samples_analysed_total") / FS_HZ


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
