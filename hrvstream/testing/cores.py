"""Long tasks on all cores, with their progress."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from multiprocessing.synchronize import Semaphore
from typing import TypeVar

from hrvstream.notices import print_notices

LOOK_S = 0.5

T = TypeVar("T")
OnProgress = Callable[[float], None]

_shares: MutableSequence[float] = []
"""In a process of the pool: how far each task has come."""


def on_all_cores(
    tasks: Sequence[Callable[[OnProgress], T]], processes: int | None, on_progress: OnProgress
) -> Iterator[T]:
    """The results, in order. A task tells its share done, and `on_progress` hears the sum of those."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    processes = min(len(tasks), processes or cores)
    if processes <= 1:
        yield from (task(partial(_tell, on_progress, done)) for done, task in enumerate(tasks))
        return
    context = multiprocessing.get_context("spawn")
    shares = context.RawArray("d", len(tasks))
    pool = ProcessPoolExecutor(processes, context, _begin_process, (context.Semaphore(), shares))
    try:
        for future in [pool.submit(_run, number, task) for number, task in enumerate(tasks)]:
            while not wait([future], LOOK_S).done:
                on_progress(sum(shares))
            on_progress(sum(shares))
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _tell(on_progress: OnProgress, done: int, share: float) -> None:
    on_progress(done + min(1.0, share))


def _begin_process(unsaid: Semaphore, shares: MutableSequence[float]) -> None:
    global _shares
    _shares = shares
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print_notices(lambda: unsaid.acquire(block=False))


def _run(number: int, task: Callable[[OnProgress], T]) -> T:
    def note(share: float) -> None:
        _shares[number] = min(1.0, share)

    result = task(note)
    note(1.0)
    return result
