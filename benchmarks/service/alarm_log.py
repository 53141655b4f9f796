"""The alarm log: a page of a long list, a whole ward alarming at once, and what a quiet stream pays."""

import asyncio
import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.service.load import (
    ENV,
    FILLED_S,
    MOSQUITTO,
    ON_EMBEDDED,
    ON_MOSQUITTO,
    SPREAD_S,
    Usage,
    analysed_s,
    percentiles,
    scraped,
    service,
    verdict,
)
from hrvstream.config import MqttSettings
from hrvstream.engine.alarm_log.recorder import SAVED_S
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.net.mqtt import MqttLink
from hrvstream.net.outbox import Message, Outbox
from tests.support.brokers import HRVSTREAM, Mosquitto, Serve, wait_for
from tests.support.processes import descendants, still_running
from tests.support.signals import T0, arrests, chunks
from tests.support.ward import Source, Ward, endpoint_of

EPISODES_EACH = 100
SLOW_THEN_FAST = [2000] * 5 + [400] * 15 + [1300] * 55  # Two episodes, which have both cleared by its end.
STOP_S, LENGTH_S = 20, 46
QUIET = {"HRVSTREAM_MONITOR_ALARMS_OFF": ",".join(ALARMS)}  # These records raise many.

WITHOUT_THE_LOG = """
from hrvstream import cli
from hrvstream.app import metrics
from hrvstream.engine.alarm_log import history, recorder
history.RecentSignal.follow = lambda self, monitor: None
history.RecentSignal.add_beat = lambda self, t, kind: None
recorder.Recorder.note_alarms = lambda self, alarms, now_t, display_name, log: None
recorder.Recorder.note_signal = lambda self, now_t, log: None
recorder.Recorder.save = lambda self, whole, nothing=recorder.SavedRecorder(): nothing
metrics._care_families = lambda streams, log: ()
cli.main()
"""


def long_list(load, folder):
    """A page of the alarm log's list, with 10,000 episodes stored and read back after a kill"""
    streams = load.streams or 100
    for on in (ON_MOSQUITTO, ON_EMBEDDED):
        with _serving(folder, on) as (broker, engine):
            asyncio.run(_send_episodes(broker, streams))
            wanted = streams * EPISODES_EACH
            wait_for(lambda n=wanted: engine.metric("hrvstream_alarm_log_episodes") >= n, deadline_s=600)
            wait_for(lambda: not engine.metric("hrvstream_inbox_bytes"))
            everything = engine.api("alarms?limit=10000")
            acknowledge = ("POST", f"/api/alarms/{everything[0]['id']}/acknowledge", {})
            wait_for(lambda a=acknowledge: "Hrvstream-Log" not in engine.request(*a)[1], "all to be stored")
            children = descendants(engine.process.pid)
            engine.kill()
            wait_for(lambda pids=children: not still_running(pids))
            engine.start()
            kept = [one["id"] for one in engine.api("alarms?limit=10000")] == [
                one["id"] for one in everything
            ]
            count = engine.metric("hrvstream_alarm_log_episodes")
            print(f"  On {on}: {count:,.0f} episodes; {'the same' if kept else 'OTHERS'} after the kill")
            for title, query in {
                "the newest 100": "",
                "100 from the far end": f"?before={everything[-101]['id']}",
                "one stream's": "?stream=bed-0",
                "a filter that none passes": "?name=asystole",
                "1,000": "?limit=1000",
                "the verdicts": "/verdicts",
            }.items():
                print(f"    {title}: {percentiles([_time(engine, f'alarms{query}') for _ in range(20)])}")


def burst(load, folder):
    """300 hearts that stop in the same second: from the message that shows it to the alarm"""
    streams, source = load.streams or 300, Source(chunks(arrests(LENGTH_S, (STOP_S, STOP_S + 8)), t0=T0))
    (raising,) = [index for event, index in source.events.items() if b'"asystole","active":true' in event]
    for on in (ON_MOSQUITTO, ON_EMBEDDED):
        with (
            _serving(folder, on) as (broker, engine),
            scraped(engine),
            Ward([source], streams, endpoint_of(broker)) as ward,
        ):
            wait_for(lambda: len(ward.sent_at[ward.names[-1]]) == LENGTH_S, "the last message")
            outcome = ward.finish(30, signal_lost_s=120)
            episodes = engine.api("alarms?name=asystole&limit=10000")
            whole = sum(engine.api(f"alarms/{one['id']}/ecg")["complete"] for one in episodes)
        late_s = {}
        for at, topic, payload in ward.received:
            if topic.endswith("/asystole") and (alarm := json.loads(payload))["active"]:
                late_s.setdefault(alarm["stream"], at - ward.sent_at[alarm["stream"]][raising])
        meanwhile = outcome.delays_s(ward.sent_at[ward.names[0]][raising])
        print(
            f"  On {on}: {len(late_s)} alarms of {streams}, {percentiles(list(late_s.values()))}\n"
            f"    {len(episodes)} episodes, {whole} whole strips; beats meanwhile: {percentiles(meanwhile)}\n"
            f"    {verdict(outcome)}",
            flush=True,
        )


def share(load, folder):
    """The alarm log's share of a quiet stream's CPU: two services side by side, one of them without it"""
    streams, seconds = load.streams or 200, load.seconds or 40
    patients = load.patients(load.variant, FILLED_S + SPREAD_S + seconds + 100)
    launchers = (HRVSTREAM, (sys.executable, "-c", WITHOUT_THE_LOG))
    for on in (ON_MOSQUITTO, ON_EMBEDDED):
        # Once in each order, in case it matters which of the two starts first.
        rounds = np.array(
            [
                _side_by_side(folder, patients, streams, seconds, on, launchers[::way])[::way]
                for way in (1, -1)
            ]
        )
        with_ms, without_ms = rounds.mean(axis=0)
        each = " and ".join(f"{1 - without / with_it:.1%}" for with_it, without in rounds)
        print(
            f"  On {on}, {streams} streams each: {with_ms:.3f} ms per stream-second with it, and "
            f"{without_ms:.3f} ms without: {1 - without_ms / with_ms:.1%} (its two rounds: {each})",
            flush=True,
        )


def _side_by_side(folder, patients, streams, seconds, on, launchers):
    """Each service's ms per stream-second."""
    with contextlib.ExitStack() as stack:
        pairs = [stack.enter_context(service(folder, patients, streams, QUIET, on, one)) for one in launchers]
        engines, firsts = [engine for _, engine in pairs], patients.firsts(streams)
        stack.enter_context(scraped(*engines))
        for broker, _ in pairs:
            stack.enter_context(Ward(patients.sources, streams, endpoint_of(broker), firsts=firsts))
        time.sleep(SAVED_S)  # Until the alarms that the checkpoints held have been dealt with.
        before = _mark(engines)
        time.sleep(seconds)
        cpu_s, done_s = np.subtract(_mark(engines), before).T
    return 1000 * cpu_s / done_s


def _mark(engines):
    return [(Usage.of(engine.process.pid).cpu_s, analysed_s(engine)) for engine in engines]


@contextlib.contextmanager
def _serving(folder, on):
    data = Path(tempfile.mkdtemp(dir=folder), "data")
    env = ENV | {"HRVSTREAM_MONITOR_ALARMS_SIGNAL_LOST_S": "3600", "HRVSTREAM_LIMITS_MAX_DELAY_S": "3600"}
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder, MOSQUITTO)) if on == ON_MOSQUITTO else None
        engine = stack.enter_context(Serve(folder, broker, "--data-dir", data, env=env))
        yield broker or engine, engine


async def _send_episodes(broker, streams):
    link = MqttLink(endpoint_of(broker), MqttSettings(), "filler", Outbox(2**40))
    await link.connect()
    payload = json.dumps({"rr_ms": SLOW_THEN_FAST * (EPISODES_EACH // 2)}).encode()
    for index in range(streams):
        link.outbox.put(Message(f"hrvstream/v1/in/bed-{index}/rr", payload))
    await link.close(100)


def _time(engine, path):
    time.sleep(0.1)  # A person's pace. Requests that come faster are slowed on purpose.
    began = time.perf_counter()
    engine.api(path)
    return time.perf_counter() - began
