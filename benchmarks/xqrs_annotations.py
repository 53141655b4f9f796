"""Writes the beats that wfdb's XQRS finds in each record's first lead, for `hrvstream evaluate --test`.

python benchmarks/xqrs_annotations.py OUT RECORD_OR_FOLDER...
hrvstream evaluate RECORD_OR_FOLDER... --test xqrs --test-dir OUT
"""

import sys
from pathlib import Path

import wfdb
import wfdb.processing

from hrvstream.research.evaluation.jobs import expand

if __name__ == "__main__":
    out, *sources = sys.argv[1:]
    Path(out).mkdir(parents=True, exist_ok=True)
    for source in expand(sources):
        record = wfdb.rdrecord(source, channels=[0])
        beats = wfdb.processing.xqrs_detect(record.p_signal[:, 0], record.fs, verbose=False)
        wfdb.wrann(Path(source).name, "xqrs", beats, ["N"] * len(beats), write_dir=out)
