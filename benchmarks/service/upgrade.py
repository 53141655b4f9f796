"""Upgrades two workers from each earlier release to this one under live load, as docs/guides/upgrade.md says.

    python -m benchmarks.service.upgrade

Every other synthetic patient is in bradycardia throughout. It exits with status 1 unless no stream goes
unmonitored for over 5 s, every alarm stands, every RR window carries on and no worker exits by itself.
"""

import argparse
import contextlib
import io
import itertools
import json
import logging
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from hrvstream import __version__
from hrvstream.monitor import warm_up
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode, Patient
from tests.support.brokers import Embedded, wait_for
from tests.support.clusters import Worker
from tests.support.ward import Source, Ward, endpoint_of

RELEASES = {"0.1.0": "f6bef85", "0.2.0": "3044220"}
LIMIT_S = 5.0
LENGTH_S = 900
BEFORE_S = 75  # By then each checkpoint holds as much ECG as it ever will.
BETWEEN_S = 12  # Long enough for every stream to be saved again.


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.service.upgrade", description=__doc__)
    parser.add_argument(
        "--release",
        action="append",
        help=f"{', '.join(RELEASES)}, a commit or a folder; by default, each release",
    )
    parser.add_argument("--streams", type=int, default=200)
    parser.add_argument(
        "--in-place", action="store_true", help="stop each old worker before its successor starts"
    )
    parser.add_argument(
        "--crash", action="store_true", help="kill the first new worker; windows may then be lost"
    )
    arguments = parser.parse_args()
    if not 2 <= arguments.streams <= 2000:
        parser.error("from 2 to 2,000 streams")
    logging.getLogger("hrvstream").setLevel(logging.ERROR)
    warm_up()
    problems = []
    for name in arguments.release or RELEASES:
        print(f"From {name}:", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            release = _checkout(RELEASES.get(name, name), Path(folder))
            problems += [f"from {name}, {problem}" for problem in drill(release, arguments, Path(folder))]
    print("\n".join(f"FAILED: {problem}" for problem in problems) or "Passed.")
    sys.exit(bool(problems))


def drill(release, arguments, folder):
    problems, steps = [], []
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Embedded(folder, "--data-dir", folder / "data"))
        old = [Worker(folder, broker, {"PYTHONPATH": str(release), "PYTHONSAFEPATH": "1"}) for _ in range(2)]
        for worker in old:
            stack.enter_context(worker)
            if worker.metric("hrvstream_build_info", version=__version__):
                return [f"the old worker runs {__version__} already"]
        ward = stack.enter_context(Ward(_sources(), arguments.streams, endpoint_of(broker)))
        time.sleep(BEFORE_S - BETWEEN_S)

        def step(title, action):
            steps.append((title, time.monotonic()))
            action()
            time.sleep(BETWEEN_S)

        def stop(worker):
            if worker.process.poll() is not None or worker.stop() != 0:
                problems.append(f"an old worker exited: {worker.log[-300:]}")

        step("Before", lambda: None)
        new = [Worker(folder, broker) for _ in old]
        for number, (before, after) in enumerate(zip(old, new, strict=True), 1):
            order = [
                (f"New worker {number} starts", lambda one=after: stack.enter_context(one)),
                (f"Old worker {number} stops", lambda one=before: stop(one)),
            ]
            if arguments.crash and number == 1:
                order[1:1] = [("It is killed", after.kill), ("It starts again", after.start)]
            for title, action in reversed(order) if arguments.in_place else order:
                step(title, action)
        wait_for(lambda: [worker.partitions() for worker in new] == [8, 8], "even shares")
        active = {name for name, stream in new[0].streams().items() if stream["alarms"]}
        steps.append(("", time.monotonic()))
        received = ward.received[:]
        for number, worker in enumerate(new, 1):
            # On a busy machine the second figure is the larger, and the pauses say little about hrvstream.
            ran_ns, waited_ns, _ = map(int, Path(f"/proc/{worker.process.pid}/schedstat").read_text().split())
            print(f"  New worker {number}: {ran_ns / 1e9:.1f} s on a core, {waited_ns / 1e9:.1f} s waiting")
    if active != set(ward.names[::2]):
        problems.append(f"{len(active ^ set(ward.names[::2]))} streams end with the wrong alarms")
    problems += _judge(ward.names, received, steps, arguments.crash)
    if problems:
        for title, workers in (("Old", old), ("New", new)):
            for number, worker in enumerate(workers, 1):
                print(f"\n{title} worker {number}:\n{worker.log}", end="")
    return problems


def _judge(names, received, steps, may_start_cold):
    """A stream counts as unmonitored from the arrival of one new beat to that of the next."""
    began, ended = steps[0][1], steps[-1][1]
    beats, alarms, problems = defaultdict(list), defaultdict(set), []
    for at, topic, payload in received:
        name = topic.split("/")[3]
        if topic.endswith("/beat"):
            beat = json.loads(payload)
            if not beats[name] or beat["t"] > beats[name][-1][1] + 0.2:
                beats[name].append((at, beat["t"], beat["n"]))
        elif "/alarm/" in topic:
            alarm = json.loads(payload)
            alarms[name].add((alarm["name"], alarm["active"], None if may_start_cold else alarm["onset"]))
    pairs = [
        pair
        for name in names
        for pair in itertools.pairwise([(began, None, 0), *beats[name], (ended, None, 0)])
    ]
    for (title, since), (_, until) in itertools.pairwise(steps):
        worst_s = max(b[0] - a[0] for a, b in pairs if b[0] > since and a[0] < until)
        print(f"  {title}: at most {worst_s:.2f} s between beats")
        if worst_s > LIMIT_S:
            problems.append(f"a stream went unmonitored for {worst_s:.2f} s")
    pairs = [(a, b) for a, b in pairs if None not in (a[1], b[1]) and b[0] > began]
    hole_s, cold = max(b[1] - a[1] for a, b in pairs), sum(b[2] < a[2] for a, b in pairs)
    stood = sum([one[:2] for one in alarms[name]] == [("bradycardia", True)] for name in names[::2])
    false = sum(bool(alarms[name]) for name in names[1::2])
    print(
        f"  {len(names)} streams: {stood} of {len(names[::2])} alarms stood, {false} false ones, "
        f"{cold} windows were lost, and the longest signal without a beat was {hole_s:.2f} s"
    )
    if stood < len(names[::2]) or false:
        problems.append(f"alarms changed: {sorted({one[:2] for some in alarms.values() for one in some})}")
    if not may_start_cold and (cold or hole_s > LIMIT_S):
        problems.append("windows or beats were lost")
    return problems


def _sources():
    slow = Patient(name="slow", episodes=(Episode(kind="bradycardia", start_s=5, duration_s=LENGTH_S - 5),))
    return [
        Source(list(SyntheticPatient(patient, LENGTH_S).recording.chunks(1)), feed=lambda _chunk: [])
        for patient in (slow, Patient(name="well"))
    ]


def _checkout(release, folder):
    if Path(release).is_dir():
        return Path(release).resolve()
    command = ["git", "-C", Path(__file__).parents[2], "archive", release, "hrvstream"]
    archived = subprocess.run(command, stdout=subprocess.PIPE)
    if archived.returncode:
        sys.exit(
            f"{release} is no folder, and no commit of this clone. A shallow one lacks earlier releases."
        )
    with tarfile.open(fileobj=io.BytesIO(archived.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Debian's Python 3.11.2 has none.
        archive.extractall(folder / "release")
    return folder / "release"


if __name__ == "__main__":
    main()
