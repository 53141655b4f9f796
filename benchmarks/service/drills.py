"""Failures under live load, with default settings. Every event is compared with `hrvstream analyze`.

The delay of a phase is the longest that any beat took, from its message's being sent to its first arrival.
"""

import contextlib
import os
import signal
import time

from benchmarks.service.load import MOSQUITTO, verdict
from tests.support.brokers import Embedded, Mosquitto, Serve, wait_for
from tests.support.clusters import ThreeNodes, Worker
from tests.support.processes import descendants
from tests.support.ward import Ward, endpoint_of

STREAMS = 200
CALM_S = 15  # Long enough for every stream to have a checkpoint.


class Drill:
    def __init__(self, ward, load):
        self._ward = ward
        self._phases = []
        with self.phase("Undisturbed"):
            time.sleep(load.seconds or CALM_S)

    @contextlib.contextmanager
    def phase(self, title):
        began = time.monotonic()
        yield
        self._ward.until_current()
        time.sleep(3)
        self._phases.append((title, began, time.monotonic()))
        time.sleep(1)

    def report(self):
        outcome = self._ward.finish(20)
        for title, began, ended in self._phases:
            print(f"  {title}: {outcome.delays_s(began - 1, ended).max():.2f} s")
        print(f"  {len(self._ward.names)} streams, {verdict(outcome)}", flush=True)


def workers(load, folder):
    """Kill a worker, add one, freeze one for 10 s, restart them in turn"""
    with Embedded(folder) as broker, _team(folder, broker) as team, _ward(load, endpoint_of(broker)) as ward:
        drill = Drill(ward, load)
        with drill.phase("kill -9"):
            team[0].kill()
        with drill.phase("One added"):
            team[0].start()
        time.sleep(CALM_S / 2)
        with drill.phase("Frozen for 10 s, and resumed"):
            team[1].process.send_signal(signal.SIGSTOP)
            time.sleep(10)
            team[1].process.send_signal(signal.SIGCONT)
            time.sleep(3)
            _until_even(team)
        with drill.phase("Restarted in turn"):
            for worker in team:
                assert worker.stop() == 0
                worker.start()
        drill.report()


def node(load, folder):
    """Kill the one of three NATS nodes that leads both the cluster and the log"""
    with ThreeNodes(folder) as cluster, _team(folder, cluster) as team:
        doomed = cluster.most_needed()
        others = [
            name for name in ("$MQTT_msgs", "KV_hrvstream-workers") if cluster.leader_of(name) is doomed
        ]
        safe = next(one for one in cluster.nodes if one is not doomed)
        endpoints = [cluster.endpoint(one, "gateway") for one in (doomed, safe)]
        with _ward(load, *endpoints, watch_at=cluster.endpoint(safe, "dashboard")) as ward:
            drill = Drill(ward, load)
            with drill.phase(
                f"kill -9 of the node with the devices, which also led {others or 'nothing else'}"
            ):
                doomed.kill()
                time.sleep(15)
                _until_even(team)
            drill.report()
        print(f"  Leaders asked to step down: {sum(worker.log.count('to step down') for worker in team)}")


def server(load, folder):
    """Restart the single embedded server, cleanly and by kill -9"""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with (
            Embedded(folder, "--data-dir", folder / number.name) as broker,
            _team(folder, broker),
            _ward(load, endpoint_of(broker)) as ward,
        ):
            drill = Drill(ward, load)
            with drill.phase(number.name):
                os.kill(descendants(broker.process.pid)[-1], number)
                time.sleep(5)
            drill.report()


def mosquitto(load, folder):
    """Restart the engine cleanly on Mosquitto"""
    with (
        Mosquitto(folder, MOSQUITTO) as broker,
        Serve(folder, broker, "--data-dir", folder / "data") as engine,
        _ward(load, endpoint_of(broker)) as ward,
    ):
        drill = Drill(ward, load)
        with drill.phase("SIGTERM, and started again"):
            began = time.monotonic()
            assert engine.stop() == 0
            stopped = time.monotonic()
            engine.start()
            print(
                f"  It took {stopped - began:.2f} s to stop, and {time.monotonic() - stopped:.2f} s to start"
            )
        drill.report()


def _ward(load, *endpoints, **options):
    return Ward(load.analysed(), load.streams or STREAMS, *endpoints, **options)


@contextlib.contextmanager
def _team(folder, cluster):
    with Worker(folder, cluster) as first, Worker(folder, cluster) as second:
        _until_even([first, second])
        yield [first, second]


def _until_even(team):
    wait_for(lambda: time.sleep(0.5) or all(worker.partitions() == 8 for worker in team), "even shares")
