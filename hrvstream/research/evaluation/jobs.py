"""From the SOURCE arguments to a score for each record, on all cores."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing.synchronize import Semaphore
from pathlib import Path

from hrvstream.errors import InputError
from hrvstream.monitor import MonitorSettings
from hrvstream.notices import print_notices
from hrvstream.recordings import (
    Annotations,
    Progress,
    SourceOptions,
    list_records,
    open_source,
    read_annotations,
    resolve_record,
)
from hrvstream.recordings.annotations import BEAT_ANNOTATORS, read_annotation_file
from hrvstream.recordings.sources import naming
from hrvstream.recordings.wfdb_record import frame_rate
from hrvstream.research.evaluation.annotation_files import is_ours
from hrvstream.research.evaluation.records import Score, score_recording
from hrvstream.research.evaluation.tested import score_tested
from hrvstream.simulate.fault_kinds import Fault
from hrvstream.simulate.faults import with_faults

RHYTHM_ANNOTATOR = "atr"


@dataclass(frozen=True, slots=True)
class Job:
    source: str
    options: SourceOptions
    reference: str | None
    settings: MonitorSettings
    faults: tuple[Fault, ...] = ()
    test: str | None = None
    """The extension of an annotation file to score, in place of running a monitor."""
    test_folder: Path | None = None

    def run(self) -> Score | InputError:
        """One unreadable record doesn't cost the others their scores."""
        try:
            recording = open_source(self.source, self.options)
            if self.test:
                return score_tested(recording, *self.annotations(), self._tested(self.test), self.record())
            recording = with_faults(recording, self.faults) if self.faults else recording
            return score_recording(recording, *self.annotations(), self.settings, self.record())
        except InputError as error:
            return error

    def record(self) -> Path:
        """Absolute, since its folder's name tells the database."""
        annotator = self.reference or self.options.annotator
        return Path(os.path.abspath(resolve_record(self.source, signals=False, annotator=annotator)))

    def annotations(self) -> tuple[Annotations | None, Annotations | None]:
        """Those of the beats, and of the rhythm. No file is its own reference, nor is ours, unless named."""
        if self.reference:
            chosen = read_annotations(self.source, self.reference)
            return chosen if chosen.is_beat.any() else None, chosen
        record = self.record()
        usual = [name for name in BEAT_ANNOTATORS if name != self.test or self.test_folder]
        present = [name for name in usual if Path(f"{record}.{name}").is_file()]
        read = {name: read_annotations(self.source, name) for name in present}
        beats = next((one for one in read.values() if one.is_beat.sum() >= 2 and not is_ours(one)), None)
        return beats, read.get(RHYTHM_ANNOTATOR, beats)

    def _tested(self, extension: str) -> Annotations:
        record = self.record()
        folder = self.test_folder or record.parent
        with naming(str(folder)):
            return read_annotation_file(folder / record.name, extension, frame_rate(record))


def expand(sources: list[str], progress: Progress | None = None) -> list[str]:
    """A folder, or the name of a PhysioNet database, stands for all its records. Each is listed once."""
    records: list[str] = []
    for source in sources:
        path = Path(source)
        is_database = len(path.parts) == 1 and not path.suffix and not any(Path().glob(f"{path.name}.*"))
        found = list_records(source, progress) if path.is_dir() or is_database else [source]
        if not found:
            raise InputError(f"{source} holds no WFDB records")
        records += [record.removesuffix(".hea") for record in found]
    return list(dict.fromkeys(records))


def _begin_process(unsaid: Semaphore) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print_notices(lambda: unsaid.acquire(block=False))


def run_all(jobs: list[Job], processes: int | None) -> Iterator[tuple[Job, Score | InputError]]:
    """In the order in which they finish."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    processes = min(len(jobs), processes or cores)
    if processes == 1:
        yield from ((job, job.run()) for job in jobs)
        return
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(processes, context, _begin_process, (context.Semaphore(),))
    try:
        futures = {pool.submit(job.run): job for job in jobs}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)
