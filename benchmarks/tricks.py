"""What each use of Numba's internals buys: the first start and `Monitor`'s CPU, with and without it.

    python benchmarks/tricks.py PHYSIONET_FOLDER [VARIANT...] [--against CHECKOUT]

Each variant is a process with an empty cache of kernels. They take turns as they compile, and then on the
same records, so that all meet the same machine. All times are CPU time.

A trick stays if it saves a fifth of the first start, or 8% of `Monitor`'s CPU, 5% of the service's.
"""

import argparse
import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

RECORDS, FS_HZ, FILLING_S, TIMED_S, ROUNDS = ("100", "208", "221"), 360, 300, 20, 60
TURN_S = 1.0


def without(*tricks: str) -> Callable[[], None]:
    def take_out() -> None:
        from hrvstream.compiled import internals

        internals.TRICKS.difference_update(tricks)

    return take_out


def untested_numba() -> None:
    import numba

    numba.__version__ = "0.999.0"


def with_collection() -> None:
    """Of garbage, while compiling."""
    gc.disable = lambda: None


def with_bounds_check() -> None:
    os.environ["NUMBA_BOUNDSCHECK"] = "1"


VARIANTS = {
    "as_shipped": without(),
    "no_translate_once": without("translate_once"),
    "no_general_arguments": without("general_arguments"),
    "with_heap": without("no_heap"),
    "no_vector_convolution": without("vector_convolution"),
    "with_collection": with_collection,
    "untested_numba": untested_numba,
    "with_bounds_check": with_bounds_check,
}


def run(variant: str, physionet: Path, cache: str, pipe: Connection) -> None:
    """Sends the first start's time. Then, each time it is asked, a round's time and its beats and alarms."""
    os.environ["NUMBA_CACHE_DIR"] = cache
    if variant in VARIANTS:
        VARIANTS[variant]()
    else:
        sys.path.insert(0, variant)
    from hrvstream.monitor import Alarm, Beat, EcgChunk, Monitor, warm_up

    warm_up()
    first_start_s = time.process_time()
    print(f"{variant} compiled in {first_start_s:.1f} s", flush=True)
    gc.freeze()
    import wfdb

    leads = [wfdb.rdrecord(str(physionet / "mitdb" / name)).p_signal[:, 0].copy() for name in RECORDS]
    monitors = [Monitor(name) for name in RECORDS]
    pipe.send(first_start_s)
    while seconds := pipe.recv():
        feed = [
            (monitor, EcgChunk(lead[t * FS_HZ : (t + 1) * FS_HZ], FS_HZ, t=float(t)))
            for t in seconds
            for monitor, lead in zip(monitors, leads, strict=True)
        ]
        started = time.process_time()
        events = [event for monitor, chunk in feed for event in monitor.feed(chunk)]
        spent_ms = 1000 * (time.process_time() - started) / len(feed)
        beats = [(round(one.t, 3), one.kind) for one in events if isinstance(one, Beat)]
        pipe.send((spent_ms, beats, [(one.name, one.active) for one in events if isinstance(one, Alarm)]))


def compile_in_turns(
    names: list[str], physionet: Path, folder: str
) -> tuple[dict[str, Connection], dict[str, float]]:
    pipes, compiling, starts_s = {}, {}, {}
    try:
        for k, name in enumerate(names):
            pipes[name], theirs = multiprocessing.Pipe()
            given = name, physionet, f"{folder}/{k}", theirs
            process = multiprocessing.get_context("spawn").Process(target=run, args=given, daemon=True)
            process.start()
            theirs.close()
            compiling[name] = process.pid
            os.kill(process.pid, signal.SIGSTOP)
        while compiling:
            for name, pid in list(compiling.items()):
                os.kill(pid, signal.SIGCONT)
                if pipes[name].poll(TURN_S):
                    del compiling[name]
                    starts_s[name] = pipes[name].recv()
                else:
                    os.kill(pid, signal.SIGSTOP)
    finally:
        for pid in compiling.values():
            os.kill(pid, signal.SIGCONT)  # Or it could not be ended.
    return pipes, starts_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("physionet", type=Path, help="the folder that holds mitdb/")
    parser.add_argument("variants", nargs="*", help=", ".join(VARIANTS))
    parser.add_argument("--against", action="append", default=[], help="a checkout of another commit")
    arguments = parser.parse_args()
    if unknown := set(arguments.variants) - set(VARIANTS):
        parser.error(f"there is no variant {unknown.pop()}")
    names = list(dict.fromkeys(["as_shipped", *(arguments.variants or VARIANTS), *arguments.against]))
    rounds = {name: [] for name in names}
    with tempfile.TemporaryDirectory() as folder:
        pipes, starts_s = compile_in_turns(names, arguments.physionet, folder)
        for end_s in range(FILLING_S, FILLING_S + (ROUNDS + 1) * TIMED_S, TIMED_S):
            for name, pipe in pipes.items():
                pipe.send(range(end_s - TIMED_S if end_s > FILLING_S else 0, end_s))
                rounds[name].append(pipe.recv())
        for pipe in pipes.values():
            pipe.send(None)

    print("\n| Variant | First start | `Monitor`, per stream-second | Beats and alarms |\n|---|---|---|---|")
    for name, own in rounds.items():
        pairs = list(zip(own, rounds["as_shipped"], strict=True))
        ratios = sorted(one[0] / shipped[0] for one, shipped in pairs[1:])
        same = "The same" if all(one[1:] == shipped[1:] for one, shipped in pairs) else "DIFFERENT"
        start = f"{starts_s[name]:.1f} s ({starts_s[name] / starts_s['as_shipped'] - 1:+.0%})"
        cpu = f"{min(one[0] for one in own[1:]):.3f} ms ({ratios[len(ratios) // 2] - 1:+.0%})"
        print(f"| {name} | {start} | {cpu} | {same} |")


if __name__ == "__main__":
    main()
