"""`hrvstream check`: say what should happen in a recording, and learn whether it does."""

import io
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hrvstream.cli import sources
from hrvstream.cli.service_options import FaultOption
from hrvstream.errors import HrvstreamError, InputError

if TYPE_CHECKING:
    from hrvstream.testing.cases import Case

_FILES_HELP = (
    "Files of cases, or folders of them. With --write: recordings, folders of records, or scenarios."
)
_BROKER_HELP = "Play to the service on this broker, under its own settings. Nothing reaches its ward."
_CONFIG_HELP = "A TOML settings file, in place of the cases' own. With --broker it says how to connect."
_RULES_HELP = "Prometheus rules for `alert`, in place of ours or the cases' own. May be repeated."
_WRITE_HELP = "Check nothing, and write what happens now as cases to edit. The options below go with this."


def check(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help=_FILES_HELP, show_default=False)],
    junit: Annotated[Path | None, typer.Option(metavar="OUT", help="Write the results as JUnit XML.")] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write a page with the strip of each failure.")
    ] = None,
    broker: Annotated[str | None, typer.Option(metavar="URL", help=_BROKER_HELP)] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help=_CONFIG_HELP)] = None,
    rules: Annotated[list[Path] | None, typer.Option(metavar="FILE", help=_RULES_HELP)] = None,
    processes: sources.JobsOption = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Also say what held.")] = False,
    write: Annotated[Path | None, typer.Option(metavar="OUT", help=_WRITE_HELP)] = None,
    fault: FaultOption = None,
    fs: sources.FsOption = None,
    unit: sources.UnitOption = None,
    channel: sources.ChannelOption = None,
    kind: sources.KindOption = None,
    annotator: sources.AnnotatorOption = None,
) -> None:
    """Test alarms, values and alerts on recordings. Exit status 1 if one fails, 2 if it can't be run."""
    from hrvstream.config import load_settings
    from hrvstream.testing import results
    from hrvstream.testing.checking import Checker, Outcome

    options = {"fs": fs, "unit": unit, "channel": channel or None, "kind": kind and kind.value}
    keys: dict[str, Any] = options | {"annotator": annotator, "faults": {"fault": fault} if fault else None}
    if write:
        if junit or html or broker or rules:
            raise InputError("--write checks nothing, so it takes no --junit, --html, --broker or --rules")
        _write_cases(files, keys, write, config)
        return
    if misplaced := [key for key, value in keys.items() if value is not None]:
        raise InputError(f"that option goes with --write; in a case, set the key {misplaced[0]}")
    reports = [(path, render) for path, render in ((junit, results.junit), (html, results.page)) if path]
    for path, _ in reports:
        if path.suffix.lower() == ".toml":
            raise InputError(f"the results would be written over {path}; give --junit and --html a new file")
        _save(path, b"")  # An earlier run's results must not be taken for this one's.
    try:
        cases = _load(files, config, rules or [])
        checker = Checker(None if broker is None else load_settings(config, broker=broker).broker, bool(html))
    except HrvstreamError as error:
        for path, render in reports:
            _save(path, render([Outcome(Path(files[0]), "Reading the cases", error=str(error))]))
        raise InputError(str(error)) from None
    if isinstance(sys.stdout, io.TextIOWrapper):  # A case's name may hold what its encoding cannot.
        sys.stdout.reconfigure(errors="backslashreplace")
    outcomes: list[Outcome] = []
    with sources.count_progress(len(cases), "cases") as show:
        for outcome in checker.check_all(cases, processes, show):
            heading = [str(outcome.file)] * (not outcomes or outcomes[-1].file != outcome.file)
            print(*heading, *results.lines(outcome, verbose), sep="\n", flush=True)
            outcomes.append(outcome)
    print(results.tally(outcomes))
    for path, render in reports:
        _save(path, render(outcomes))
    raise typer.Exit(results.exit_status(outcomes))


def _load(files: list[str], config: Path | None, rules: list[Path]) -> list["Case"]:
    """Downloads happen here, where their progress can be shown, and once for cases that share a record."""
    from hrvstream.recordings import physionet, resolve_record
    from hrvstream.testing.cases import case_files, load_cases
    from hrvstream.testing.playback import is_scenario

    paths = dict.fromkeys(path for given in files for path in case_files(Path(given)))
    cases = [case for path in paths for case in load_cases(path, config, rules)]
    with sources.download_progress() as progress:
        for case in cases:
            table = case.table
            for source in map(case.locate, filter(None, (table.source, table.faults.noise))):
                if physionet.is_name(source) and not is_scenario(source):
                    with suppress(InputError):  # The case will say so itself.
                        signals = table.annotator is None and table.kind != "rr"
                        resolve_record(source, progress, signals=signals, annotator=table.annotator)
    return cases


def _write_cases(given: list[str], keys: dict[str, Any], file: Path, config: Path | None) -> None:
    from hrvstream.config import load_settings, toml_value
    from hrvstream.testing import drafts

    if file.exists():
        raise InputError(f"{file} exists, and may hold your edits: remove it, or write to another file")
    if not file.parent.is_dir():
        raise InputError(f"cannot write {file}: there is no such folder")
    settings, tables = load_settings(config), drafts.sources_as_tables(given, keys, file)
    parts = [
        drafts.HEADING + (f"config = {toml_value(drafts.relative_to(file, config))}\n" if config else "")
    ]
    with sources.count_progress(len(tables), "cases") as show:
        for table in tables:
            parts.append(
                drafts.draft(table, file, settings, lambda share: show(len(parts) - 1 + min(1, share)))
            )
    _save(file, "".join(parts).encode())
    print(f"Wrote {len(tables)} case{'s' * (len(tables) > 1)} to {file}", file=sys.stderr)


def _save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
