"""What a stream costs, and how many fit."""

import asyncio
import contextlib
import os
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psutil

from benchmarks.service.load import ENV, FS_HZ, MOSQUITTO, Usage, percentiles, scraped, verdict
from hrvstream.config import MqttSettings
from hrvstream.net.mqtt import MqttLink
from hrvstream.net.outbox import Message, Outbox
from tests.support.brokers import Embedded, Mosquitto, Serve, replay, wait_for
from tests.support.browser import chromium
from tests.support.clusters import Worker
from tests.support.processes import descendants
from tests.support.ward import Ward, endpoint_of

SETTLE_S = 4
POLAR_SAMPLES = 73
# A core that cannot hold 1,000 streams would shed their input, and be measured on something else.
COST_LOADS = ((100, 1), (500, 1), (1000, 0.5))
NO_CHECKPOINTS = {"HRVSTREAM_CHECKPOINT_S": "3600"}


def cost(load, folder):
    """CPU and memory per stream on Mosquitto, against the NeuroKit2 loop"""
    with Mosquitto(folder) as broker, Serve(folder, broker) as engine, scraped(engine):
        before = Usage.of(engine.process.pid)
        time.sleep(10)
        idle = Usage.of(engine.process.pid)
    print(f"  No streams: {100 * idle.cores_since(before):.1f}% of a core, {idle.rss_mb:.0f} MB")
    for streams, speed in [(load.streams, 1)] if load.streams else COST_LOADS:
        title = f"{streams} streams at {speed:g} times real time"
        usage = _measure(load, folder, title, load.patients(), streams, NO_CHECKPOINTS, speed=speed)
        print(f"    {1000 * (usage.rss_mb - idle.rss_mb) / streams:.0f} kB per stream", flush=True)


def formats(load, folder):
    """The same for MessagePack, and for frames of the size that a Polar strap sends"""
    streams = load.streams or 400
    _measure(load, folder, "MessagePack", load.patients(msgpack=True), streams, NO_CHECKPOINTS)
    _measure(
        load, folder, f"JSON, {POLAR_SAMPLES} samples", load.patients(POLAR_SAMPLES), streams, NO_CHECKPOINTS
    )


def modes(load, folder):
    """The same with checkpoints: in files, and on NATS"""
    streams = load.streams or 400
    _measure(load, folder, "Mosquitto and a data folder", load.patients(), streams)
    _measure(load, folder, "NATS", load.patients(), streams, on_nats=True)


def hold(load, folder):
    """Five minutes through Mosquitto, with checkpoints, scrapes and a browser"""
    streams, patients, baseline_ms = load.streams or 500, load.patients(), load.baseline_ms()
    with (
        service(folder, patients, streams) as (broker, engine),
        _browser(engine),
        scraped(engine),
        Ward(patients.sources, streams, endpoint_of(broker), firsts=patients.firsts(streams)) as ward,
    ):
        before = Usage.of(engine.process.pid)
        time.sleep(load.seconds or 300)
        after = Usage.of(engine.process.pid)
        outcome = ward.finish(30, signal_lost_s=120)
    print(f"  {streams} streams: {100 * after.cores_since(before):.0f}% of a core, {after.rss_mb:.0f} MB")
    print(f"  {percentiles(outcome.delays_s())}\n  {verdict(outcome)}")
    print(f"  The baseline: {baseline_ms:.1f} ms before, and {load.baseline_ms():.1f} ms after")


def together(load, folder):
    """New streams that all begin in the same second, so that their periodic work falls together"""
    streams = load.streams or 300
    with (
        Mosquitto(folder, MOSQUITTO) as broker,
        Serve(folder, broker, env=ENV) as engine,
        scraped(engine),
        Ward(load.patients().sources, streams, endpoint_of(broker)) as ward,
    ):
        time.sleep(load.seconds or 90)
        outcome = ward.finish(30, signal_lost_s=120)
    print(f"  {streams} streams: {percentiles(outcome.delays_s())}\n  {verdict(outcome)}")


def day(load, folder):
    """The service's memory over 24 hours of one stream's signal"""
    with Mosquitto(folder) as broker, Serve(folder, broker, env=ENV) as engine, scraped(engine):
        for from_h, to_h in ((0, 2), (2, 12), (12, 24)):
            span = ("--start", 3600 * from_h, "--duration", 3600 * (to_h - from_h))
            replay(broker, load.physionet / "mitdb/100", "--loop", "--speed", 0, "--chunk", 5, *span)
            beats = engine.metric("hrvstream_beats_total")
            print(f"  After {to_h} h and {beats:,.0f} beats: {Usage.of(engine.process.pid).rss_mb:.1f} MB")


def workers(load, folder):
    """How fast one worker, and two, clear a backlog in the log"""
    streams, seconds, patients = load.streams or 400, load.seconds or 60, load.patients()
    # They are frozen while the log fills, so that sending takes nothing from them.
    env = ENV | {"HRVSTREAM_CLUSTER_LEASE_S": "120", "HRVSTREAM_MQTT_KEEPALIVE_S": "120"}
    for count in (1, 2):
        with contextlib.ExitStack() as stack:
            broker = stack.enter_context(Embedded(folder))
            patients.put_checkpoints(streams, broker.nats_url)
            team = [stack.enter_context(Worker(folder, broker, env)) for _ in range(count)]
            rate = _clear_backlog(broker, team, patients, streams, seconds)
        print(f"  {count} worker(s): {rate:,.0f} stream-seconds a second", flush=True)


def help_time(_load, _folder):
    """How long `hrvstream --help` takes"""
    times_s = []
    for _ in range(11):
        began = time.perf_counter()
        subprocess.run(
            [Path(sys.executable).with_name("hrvstream"), "--help"], capture_output=True, check=True
        )
        times_s.append(time.perf_counter() - began)
    print(f"  Median of 11: {statistics.median(times_s):.3f} s")


def _analysed(engine):
    return engine.metric("hrvstream_samples_analysed_total")


def _clear_backlog(broker, team, patients, streams, seconds):
    async def fill():
        link = MqttLink(endpoint_of(broker), MqttSettings(), "filler", Outbox(2**40))
        await link.connect()
        firsts = patients.firsts(streams)
        for second in range(seconds):
            for index, first in enumerate(firsts):
                payload = patients.sources[index % len(patients.sources)].payloads[first + second]
                link.outbox.put(Message(f"hrvstream/v1/in/bed-{index}/ecg", payload))
        await link.close(100)

    wait_for(lambda: all(worker.partitions() == 16 / len(team) for worker in team))
    try:
        for worker in team:
            worker.process.send_signal(signal.SIGSTOP)
        asyncio.run(fill())
    finally:
        for worker in team:
            worker.process.send_signal(signal.SIGCONT)
    began, total = time.monotonic(), streams * seconds
    time.sleep(1)
    while (done := sum(_analysed(one) for one in team) / FS_HZ) < total:
        elapsed_s = time.monotonic() - began
        assert elapsed_s < 300
        time.sleep(max(0.05, min(5, 0.8 * (total - done) * elapsed_s / max(done, 1))))  # Scrapes cost too.
    return total / (time.monotonic() - began)


@contextlib.contextmanager
def service(folder, patients, streams, env=None, on_nats=False):
    with contextlib.ExitStack() as stack:
        if on_nats:
            broker = stack.enter_context(Embedded(folder))
            patients.put_checkpoints(streams, broker.nats_url)
            engine = Worker(folder, broker, ENV | (env or {}))
        else:
            broker = stack.enter_context(Mosquitto(folder, MOSQUITTO))
            patients.write_checkpoints(streams, data := folder / f"data-{broker.port}")
            engine = Serve(folder, broker, "--data-dir", data, env=ENV | (env or {}))
        yield broker, stack.enter_context(engine)


def _measure(load, folder, title, patients, streams, env=None, on_nats=False, speed=1):
    baseline_ms = load.baseline_ms()
    with service(folder, patients, streams, env, on_nats) as (broker, engine), scraped(engine):
        pids = (engine.process.pid, [broker.process.pid, *descendants(broker.process.pid)][-1])
        firsts = patients.firsts(streams)
        with Ward(patients.sources, streams, endpoint_of(broker), speed=speed, firsts=firsts) as ward:
            time.sleep(SETTLE_S)
            analysed = _analysed(engine)
            before = [Usage.of(pid) for pid in pids]
            time.sleep(load.seconds or 30)
            analysed = _analysed(engine) - analysed
            after = [Usage.of(pid) for pid in pids]
            outcome = ward.finish(60, signal_lost_s=120)
    baseline_ms = min(baseline_ms, load.baseline_ms())  # A stall of the machine must not flatter the ratio.
    # By what was analysed, not by what was sent: a service that falls behind must not look cheap.
    ours_ms, brokers_ms = (
        1000 * (b.cpu_s - a.cpu_s) * FS_HZ / analysed for a, b in zip(before, after, strict=True)
    )
    print(
        f"  {title}: {ours_ms:.3f} ms per stream-second, 1/{baseline_ms / ours_ms:.1f} of the baseline's "
        f"{baseline_ms:.1f} ms; the broker {brokers_ms:.3f} ms\n"
        f"    {percentiles(outcome.delays_s(before[0].at))}\n    {verdict(outcome)}",
        flush=True,
    )
    return after[0]


@contextlib.contextmanager
def _browser(engine):
    """Chromium on the ward's page. It yields to the others, as it would by being on another machine."""
    known = set(descendants(psutil.Process().pid))
    with chromium() as browser:
        page = browser.new_page()
        page.goto(engine.http_url)
        page.get_by_text("bed-").first.wait_for()
        for pid in set(descendants(psutil.Process().pid)) - known:
            with contextlib.suppress(psutil.Error):
                for thread in psutil.Process(pid).threads():
                    os.setpriority(os.PRIO_PROCESS, thread.id, 19)
        yield
