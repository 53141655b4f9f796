"""Files of cases. docs/guides/replay-tests.md describes the format."""

import glob
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from msgspec import Struct, field

from hrvstream.config import Settings, convert, load_settings, read_toml
from hrvstream.engine.commands import Change, Overrides
from hrvstream.errors import InputError
from hrvstream.monitor import MonitorSettings
from hrvstream.monitor.chunks import check_stream_id
from hrvstream.recordings import Kind, physionet
from hrvstream.simulate.fault_kinds import Fault
from hrvstream.simulate.faults import Faults, LeadOff
from hrvstream.simulate.scenario import Scenario
from hrvstream.testing.alerts import AlertRules
from hrvstream.testing.expectations import Expectation, alerts_in, read_expectation

BUILT_IN_WARD = "synthetic"
MAX_SILENT_S = 86_400.0

Several = str | tuple[str, ...]
"""For an option of the command line that may be repeated."""


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class FaultTable(_Table, frozen=True, kw_only=True):
    """Each key is an option of `replay`."""

    loss: float = 0.0
    repeat: float = 0.0
    reorder: float = 0.0
    jitter_ms: float = 0.0
    drift_ppm: float = 0.0
    lead_off: Several = ()
    fault: Several = ()
    noise: str | None = None
    snr: float | None = None
    noise_lead: Several = ()
    chunk: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.noise is None and (self.snr is not None or self.noise_lead):
            raise InputError('snr and noise_lead need noise, as in noise = "nstdb/em"')
        if self.seed < 0:
            raise InputError("seed must be 0 or more")
        self.of_the_link()

    def of_the_link(self) -> Faults:
        """All but the noise."""
        chances = self.loss, self.repeat, self.reorder
        spans = tuple(map(_lead_off, each(self.lead_off))), tuple(map(Fault.parse, each(self.fault)))
        return Faults(*chances, self.jitter_ms, self.drift_ppm, *spans)


class CaseTable(_Table, frozen=True, kw_only=True):
    name: str
    source: str
    expect: tuple[dict[str, Any], ...] = ()
    patient: str | None = None
    fs: float | None = None
    unit: str | None = None
    channel: int | Several = ()
    kind: Kind | None = None
    annotator: str | None = None
    duration_s: float | None = None
    """Only so much is played."""
    then_silent_s: float = 0.0
    """The clock runs on for so long after that."""
    faults: FaultTable = field(default_factory=FaultTable)
    stream: str | None = None
    """The id by which its settings are chosen. By default the source's name."""
    bedside: Change = Change()
    cannot_run: str | None = None
    """Why the case would prove nothing. It is an error for as long as this stands."""

    def __post_init__(self) -> None:
        if not (self.name.strip() and self.source.strip()):
            raise InputError("name and source must not be empty")
        if self.duration_s is not None and not self.duration_s > 0:
            raise InputError("duration_s must be a positive number")
        if not 0 <= self.then_silent_s <= MAX_SILENT_S:
            raise InputError(f"then_silent_s must be from 0 to {MAX_SILENT_S:g}")
        if self.stream is not None:
            check_stream_id(self.stream)


class _File(_Table, frozen=True, kw_only=True):
    config: str | None = None
    rules: Several = ()
    cases: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True, slots=True)
class Case:
    file: Path
    table: CaseTable
    expect: tuple[Expectation, ...]
    settings: Settings
    rules: AlertRules | None = None
    """Only if it expects something of an alert."""

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def alerts(self) -> set[str]:
        return alerts_in(self.expect)

    def monitor_for(self, stream: str) -> MonitorSettings:
        return self.settings.monitor_for(stream, Overrides().after(self.table.bedside).table())

    def locate(self, source: str) -> str:
        """A path counts from the file. Only what is not there may be a PhysioNet name."""
        top = Path(source).parts[0] if Path(source).parts else "."
        folder = self.file.parent
        is_local = (folder / top).exists() or any(folder.glob(f"{glob.escape(top.strip('/'))}.*"))
        is_named = source == BUILT_IN_WARD or ("/" in source and physionet.is_name(source) and not is_local)
        path = folder / os.path.expanduser(source)
        return source if is_named else str(path if path.parent != Path() else path.absolute())


def case_files(path: Path) -> list[Path]:
    """A folder stands for each TOML file under it that is neither a scenario nor settings."""
    if not path.is_dir():
        return [path]
    others = {*Scenario.__struct_fields__, *Settings.__struct_fields__}
    found = [one for one in sorted(path.rglob("[!.]*.toml")) if read_toml(one, "file").keys() - others]
    if not found:
        raise InputError(f"{path} holds no files of cases")
    return found


def load_cases(path: Path, config: Path | None = None, rules: Sequence[Path] = ()) -> list[Case]:
    """`config` and `rules` take the place of those that the file names."""
    if path.suffix.lower() == ".zip":
        raise InputError(f"{path} is an archive: unpack it, and name the case.toml in it")
    content = read_toml(path, "file of cases")
    if "patients" in content:
        raise InputError(
            f"{path} is a scenario: name it as a case's source, or make cases of it with --write"
        )
    file = convert(content, _File, str(path))
    if not file.cases:
        raise InputError(f"{path} has no [[cases]]")
    settings = load_settings(config or (None if file.config is None else _beside(path, file.config)))
    load_rules = cache(lambda: AlertRules.load(rules or [_beside(path, one) for one in each(file.rules)]))
    cases = []
    for number, given in enumerate(file.cases, 1):
        where = f"{path}: case {given.get('name') or number!r}"
        table = convert(given, CaseTable, where)
        if not table.expect:
            raise InputError(f"{where} expects nothing")
        expect = [read_expectation(one, f"{where}: expectation {k}") for k, one in enumerate(table.expect, 1)]
        try:
            for alert in (alerts := sorted(alerts_in(expect))):
                load_rules().require(alert)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        cases.append(Case(path, table, tuple(expect), settings, load_rules() if alerts else None))
    name, count = Counter(case.name for case in cases).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path}: {count} cases are named {name!r}")
    return cases


def each(given: int | Several) -> tuple[str, ...]:
    return given if isinstance(given, tuple) else (str(given),)


def _beside(file: Path, name: str) -> Path:
    return file.parent / os.path.expanduser(name)


def _lead_off(text: str) -> LeadOff:
    start, length, lead = [*text.split(":", 2), "", ""][:3]
    try:
        return LeadOff(float(start), float(length), lead or None)
    except ValueError:
        raise InputError(f'lead_off takes "START:SECONDS[:LEAD]", as in "40:20", not {text!r}') from None
