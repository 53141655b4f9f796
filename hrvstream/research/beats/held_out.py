"""Makes a `Monitor` use weights that were not fitted on the subject that it is about to be scored on."""

from collections import Counter
from functools import cache
from importlib.resources import files
from pathlib import Path

from hrvstream.ecg.network import SHIPPED
from hrvstream.monitor import Monitor
from hrvstream.research.beats.halves import half_of

FITTED_ON = "fitted-on.txt"
"""Beside the weights: a line for each database, with its name and those of the records that were used."""


@cache
def fitted_records() -> dict[str, frozenset[str]]:
    lines = (files("hrvstream.ecg") / "weights" / FITTED_ON).read_text().splitlines()
    return {database: frozenset(names) for database, *names in map(str.split, lines)}


def held_out_weights(record: Path) -> str | None:
    """None if all were fitted on it. A record's database is known by its folder's name."""
    database, name = record.parent.name, record.name
    if database == "nstdb":  # 118e06 is mitdb's 118 with noise.
        database, name = "mitdb", name.partition("e")[0]
    if name not in fitted_records().get(database, ()):
        return SHIPPED
    return {"a": "b", "b": "a", None: None}[half_of(database, name)]


def use_held_out_weights(monitor: Monitor, record: Path) -> bool:
    """Call it before the first chunk. False if there are none."""
    weights = held_out_weights(record)
    monitor._state.weights = weights or SHIPPED
    return weights is not None


def beats_by_finder(monitor: Monitor) -> Counter[str]:
    """How many of the beats since the last long gap NeuroKit2 proposed, and how many the network added."""
    segment = monitor._state.ecg.segment if monitor._state.ecg else None
    return (
        Counter(neurokit2=segment.detector.finder.proposed, network=segment.detector.finder.added)
        if segment
        else Counter()
    )
