"""How often a bare column of intervals is refused, and how often a bare ECG is taken for intervals.

    python benchmarks/bare_columns.py PHYSIONET_FOLDER [--write]

Each record is scored by trees that were fitted on the other two thirds of the records. `--write` then
fits on all of them, and replaces the trees that the reader uses.
"""

import argparse
import json
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import wfdb
from sklearn.ensemble import HistGradientBoostingClassifier

from hrvstream.recordings import read_annotations
from hrvstream.recordings.text import bare_column

RR_DATABASES = ("nsr2db", "ltafdb", "chf2db", "afdb", "mitdb", "svdb", "stdb", "incartdb")
ECG_DATABASES = (
    *("mitdb", "svdb", "cudb", "vfdb", "nstdb", "stdb", "ludb"),
    *("challenge-2015", "challenge-2017", "nsrdb-10min", "chfdb-10min"),
)
ECG_EXCERPTS = 1200  # From each database
DRAWN = 3000
FOLDS = 3
TREES = 300
LEAVES = 20


def intervals(folder, rng):
    """Every stretch of 4,000 beats, some shorter ones, and each of these as a finer clock would time it."""
    for database in RR_DATABASES:
        for number, header in enumerate(sorted((folder / database).glob("*.hea"))):
            rr_ms = np.diff(np.unique(read_annotations(str(header)).beat_times_s)) * 1000
            for size in (4000, 1000, 350):
                starts = np.arange(0, len(rr_ms) - size + 1, size if size == 4000 else 100)
                for start in starts if size == 4000 else rng.permutation(starts)[:6]:
                    stretch = rr_ms[start : start + size]
                    named = f"{database}, " if size == 4000 and database in RR_DATABASES[:2] else ""
                    yield f"intervals, {named}{size} beats", number, stretch.round()
                    finer = stretch + rng.uniform(-4, 4, size)
                    yield f"intervals, {size} beats, to the ms", number, finer.round()


def drawn_intervals(rng):
    """Paced breathing, which the databases lack, and simulators make intervals of a few smooth waves."""
    for number in range(DRAWN):
        size, shape = round(300 * 15 ** rng.random()), 0.0
        for beats_a_cycle in (rng.uniform(3, 16), rng.uniform(8, 40), rng.uniform(30, 300)):
            phase = np.cumsum(1 + rng.normal(0, rng.choice([0, 0, 0.3]), size)) * 2 * np.pi / beats_a_cycle
            shape += rng.choice([0, 1, 1]) * rng.uniform(0.01, 0.1) * np.sin(phase + rng.uniform(0, 7))
        noise = rng.normal(size=size) if number % 2 else rng.uniform(-1.7, 1.7, size)
        shape += noise * rng.choice([0.003, 0.006, 0.01, 0.02, 0.04, 0.1])
        yield "intervals, drawn", number, (rng.uniform(400, 1200) * (1 + shape)).round()


def ecgs(folder, rng):
    """Excerpts in a converter's counts: as recorded, with mains hum, with noise, or at about 100 Hz."""
    for database in ECG_DATABASES:
        headers = sorted((folder / database).glob("*.hea"))
        headers = headers[:: max(1, len(headers) // 300)]
        for number, header in enumerate(headers):
            name = str(header.with_suffix(""))
            record = wfdb.rdrecord(name, sampto=min(wfdb.rdheader(name).sig_len, 250_000))
            for _ in range(ECG_EXCERPTS // len(headers)):
                change = rng.choice(["as recorded", "as recorded", "with hum", "with noise", "at 100 Hz"])
                step = int(record.fs // 100) if change == "at 100 Hz" else 1
                lead = record.p_signal[::step, rng.integers(record.n_sig)]
                size = min(round(3 * 20 ** rng.random() * record.fs / step), len(lead))
                mv = lead[(start := rng.integers(len(lead) - size + 1)) : start + size]
                mv = mv[np.isfinite(mv)]
                if change == "with hum":
                    phase = 2 * np.pi * rng.choice([50, 60]) * np.arange(len(mv)) / record.fs
                    mv = mv + rng.uniform(0.02, 0.5) * np.sin(phase)
                elif change == "with noise":
                    mv = mv + rng.normal(0, rng.uniform(0.005, 0.05), len(mv))
                middle, gain = round(2 ** rng.uniform(8.2, 11.4)), rng.uniform(80, 400)
                counts = (
                    np.clip(np.round((mv - np.median(mv)) * gain + middle), 0, 2 * middle - 1)
                    if len(mv)
                    else mv
                )
                if len(counts) >= bare_column.SHORTEST_ECG and len(bare_column.textures(counts)):
                    length = "10 to 60 s" if size * step >= 10 * record.fs else "3 to 10 s"
                    yield f"ECG, {length}, {change}", number, counts


def fit(rows, is_ecg):
    """All trees' nodes in one table. scikit-learn has no public way to them."""
    model = HistGradientBoostingClassifier(
        max_iter=TREES, max_leaf_nodes=LEAVES, learning_rate=0.15, l2_regularization=1.0, early_stopping=False
    )
    trees = [stage[0].nodes for stage in model.fit(rows, is_ecg)._predictors]
    roots = np.cumsum([0, *map(len, trees)])[:-1]
    nodes = np.concatenate(trees)
    is_leaf, root = nodes["is_leaf"] == 1, np.repeat(roots, list(map(len, trees)))
    own = np.arange(len(nodes))
    return {
        "roots": roots,
        "measure": np.where(is_leaf, 0, nodes["feature_idx"]),
        "number": np.where(
            is_leaf, nodes["value"] + model._baseline_prediction.item() / TREES, nodes["num_threshold"] + 1e-5
        ).round(5),
        "low": np.where(is_leaf, own, root + nodes["left"]),
        "high": np.where(is_leaf, own, root + nodes["right"]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    cases = [*intervals(options.folder, rng), *ecgs(options.folder, rng), *drawn_intervals(rng)]
    found = [
        (number % FOLDS, group.startswith("ECG"), row)
        for group, number, values in cases
        for row in bare_column.textures(values)
    ]
    folds, is_ecg, rows = map(np.array, zip(*found, strict=True))
    fitted = [fit(rows[folds != fold], is_ecg[folds != fold]) for fold in range(FOLDS)]
    wrong = defaultdict(list)
    for group, number, values in cases:
        wrong[group].append(
            bare_column.could_be_ecg(values, fitted[number % FOLDS]) != group.startswith("ECG")
        )
    for group, verdicts in sorted(wrong.items()):
        outcome = "taken for intervals" if group.startswith("ECG") else "refused"
        print(f"{group}: {sum(verdicts)} of {len(verdicts)} {outcome} ({np.mean(verdicts):.2%})")
    if options.write:
        stored = {name: numbers.tolist() for name, numbers in fit(rows, is_ecg).items()}
        Path(bare_column.__file__).with_name(bare_column.TREES_FILE).write_text(
            json.dumps(stored, separators=(",", ":")) + "\n"
        )


if __name__ == "__main__":
    main()
