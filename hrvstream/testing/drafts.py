"""What happens now, written as cases to edit."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hrvstream.config import Settings, convert, toml_value
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.recordings import physionet
from hrvstream.research.evaluation.jobs import expand
from hrvstream.testing import values
from hrvstream.testing.cases import BUILT_IN_WARD, Case, CaseTable
from hrvstream.testing.expectations import read_expectation
from hrvstream.testing.judging import judge, newest
from hrvstream.testing.playback import is_scenario, open_playback, read_scenario, stream_of
from hrvstream.testing.runs import Run, play

SLACK_S = 2
VALUES = {"hr_bpm": 0.05, "hrv.sdnn_ms": 0.1, "hrv.rmssd_ms": 0.1}
"""With the share by which each may move."""
MOMENTS = (0.5, 0.9)
HEADING = (
    "# What hrvstream does today, right or wrong. Keep the lines that should hold, and correct the rest.\n"
)

Table = dict[str, Any]


def sources_as_tables(sources: Sequence[str], options: Table, file: Path) -> list[Table]:
    """A table for each recording, each record of a folder, and each patient of a scenario."""
    tables: list[Table] = []
    found: list[tuple[str, str, str | None]]
    for given in dict.fromkeys(sources):
        if is_scenario(given):
            source = given if given == BUILT_IN_WARD else relative_to(file, given)
            found = [(f"{given}: {one.name}", source, one.name) for one in read_scenario(given).patients]
        else:
            records = [given] if os.path.isfile(given) else expand([given])
            found = [
                (one, one if physionet.is_name(one) else relative_to(file, one), None) for one in records
            ]
        tables += [{"name": name, "source": source, "patient": patient} for name, source, patient in found]
    unique = {one["name"]: one | options for one in tables}.values()
    return [{key: value for key, value in one.items() if value is not None} for one in unique]


def relative_to(file: Path, path: str | Path) -> str:
    """With a leading point, where it could be taken for a PhysioNet name or the built-in ward."""
    folder, name = os.path.split(path)
    relative = Path(os.path.relpath(os.path.realpath(folder), file.resolve().parent), name).as_posix()
    return f"./{relative}" if relative == BUILT_IN_WARD else relative


def draft(table: Table, file: Path, settings: Settings, on_progress: Callable[[float], None]) -> str:
    """One `[[cases]]`, with only such expectations as hold."""
    case = Case(file, convert(table, CaseTable, table["name"]), (), settings)
    run = play(case, open_playback(case, case.monitor_for(stream_of(case)).max_leads), on_progress)
    observed = list(_observed(run))
    verdicts = judge([read_expectation(one, case.name) for one in observed], run)
    kept = [one for one, verdict in zip(observed, verdicts, strict=True) if verdict.holds]
    keys = "".join(f"{key} = {toml_value(value)}\n" for key, value in table.items())
    return f"\n[[cases]]\n{keys}expect = [\n" + "".join(f"    {toml_value(one)},\n" for one in kept) + "]\n"


def _observed(run: Run) -> Iterator[Table]:
    end_s = math.floor(100 * run.end_s) / 100
    raised = {name: run.alarms(name) for name in ALARMS}
    for t, name in sorted((one.start_s, name) for name, found in raised.items() for one in found):
        to_s = math.ceil(t) + SLACK_S
        from_s = max(0, min(math.floor(t), math.floor(end_s)) - SLACK_S)
        yield {"alarm": name, "from_s": from_s} | ({"to_s": to_s} if to_s <= end_s else {})
    yield from ({"alarm": name, "times": len(found)} for name, found in raised.items() if found)
    if len(allowed := [name for name in ALARMS if raised[name] or name in run.settings.alarms.off]) < len(
        ALARMS
    ):
        yield {"only_alarms": allowed}
    for at_s in dict.fromkeys(math.floor(share * end_s) for share in MOMENTS):
        for path, share in VALUES.items():
            if (event := newest(run, path, at_s)) and isinstance(value := values.read(event, path), float):
                bounds = {"min": math.floor(value * (1 - share)), "max": math.ceil(value * (1 + share))}
                yield {"value": path, "at_s": at_s, **bounds}
