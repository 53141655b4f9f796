"""Makes a `Monitor` judge intervals and rhythm with models that never saw the subject to be scored."""

from pathlib import Path

from hrvstream.ecg.network import SHIPPED
from hrvstream.errors import HrvstreamError
from hrvstream.monitor import Monitor, MonitorSettings
from hrvstream.monitor.rhythm.af import RhythmTracker
from hrvstream.monitor.rhythm.network import FINAL, packaged
from hrvstream.research.beats.halves import half_of
from hrvstream.research.beats.held_out import held_out_weights
from hrvstream.research.rhythm.reference import subject_of

FOLDS = tuple(f"fold-{number}" for number in range(1, 6))


def interval_half(database: str, record: str) -> str | None:
    """The beat network's halves, and nsr2db's odd and even records. None for a database that is in both."""
    if database == "nsr2db":
        return "a" if record.endswith(tuple("13579")) else "b"
    return half_of(database, record) if database in ("mitdb", "svdb") else None


def held_out_monitor(
    name: str, settings: MonitorSettings | None = None, record: Path | None = None
) -> tuple[Monitor, str | None]:
    """With it comes the AF network's fold, or None where the live one qualifies.

    That network knows its subjects by the record's name. The other models need the `record`'s path, whose
    folder tells the database.
    """
    weights = (record and held_out_weights(record)) or SHIPPED
    if record and record.parent.name == "nsr2db":
        weights = "b" if interval_half("nsr2db", record.name) == "a" else "a"
    monitor = Monitor(name, settings)
    for fold in (FINAL, *FOLDS):
        if subject_of(name) not in packaged(fold).fitted_on:
            monitor._state.reporter.rhythm = RhythmTracker(fold, weights)
            return monitor, None if fold == FINAL else fold
    raise HrvstreamError(f"every set of rhythm parameters was fitted on {name}: refit them together")
