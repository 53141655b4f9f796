"""Cross-validation by subject, and confidence intervals."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from sklearn.model_selection import StratifiedKFold

from hrvstream.compiled.arrays import Bools, Floats, Ints
from hrvstream.research.rhythm.reference import subject_of
from hrvstream.research.studies.groups import Group, Notify, RrRecord

FOLDS = 5
REPEATS = 20
RESAMPLES = 2000


def with_enough_subjects(groups: Sequence[Group[RrRecord]], notify: Notify) -> list[Group[RrRecord]]:
    """The groups that can put a subject in every fold."""
    kept = []
    for group in groups:
        count = len({subject_of(record.name) for record in group.records})
        if count >= FOLDS:
            kept.append(group)
        else:
            notify(f"Left out {group.label}: a class needs {FOLDS} subjects, and it has {count}")
    return kept


def classes_and_subjects(groups: Sequence[Group[RrRecord]]) -> tuple[Ints, Ints]:
    """For each record, the number of its group and of its subject."""
    keys = [
        (index, subject_of(record.name)) for index, group in enumerate(groups) for record in group.records
    ]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([index for index, _ in keys]), np.array([numbers[key] for key in keys])


def held_out_folds(classes: Ints, subjects: Ints, seed: int) -> Iterator[Bools]:
    """Which records each fold holds out: whole subjects, and some of every class."""
    _, first_records = np.unique(subjects, return_index=True)
    splitter = StratifiedKFold(FOLDS, shuffle=True, random_state=seed)
    for _, held_out in splitter.split(first_records, classes[first_records]):
        yield np.isin(subjects, held_out)


def auc(negatives: Floats, positives: Floats) -> float:
    """The chance that a positive outranks a negative.

    >>> auc(np.array([1, 2]), np.array([2, 3]))
    0.875
    """
    return float(np.sign(positives[:, None] - negatives).mean() / 2 + 0.5)


def with_interval(
    statistic: Callable[[Floats, Floats], float], negatives: Floats, positives: Floats, form: str = ".2f"
) -> str:
    """The statistic and its 95% bootstrap interval, resampling the rows of each class."""
    rng = np.random.default_rng(0)
    values = [
        statistic(rng.choice(negatives, len(negatives)), rng.choice(positives, len(positives)))
        for _ in range(RESAMPLES)
    ]
    low, high = np.quantile(values, (0.025, 0.975))
    return f"{statistic(negatives, positives):{form}} ({low:{form}} to {high:{form}})"
