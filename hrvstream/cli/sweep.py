"""`hrvstream sweep`: what several values of a limit would do to the alarms of some recordings."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hrvstream.cli import sources
from hrvstream.cli.service_options import ConfigOption
from hrvstream.errors import InputError

if TYPE_CHECKING:
    from hrvstream.recordings import SourceOptions
    from hrvstream.testing.sweep_tasks import CaseTask, RecordingTask
    from hrvstream.testing.sweep_values import Variant

_SOURCES_HELP = "Recordings, files of cases for `check`, folders of either, or PhysioNet names such as mitdb."
_VARY_HELP = (
    "A setting of [monitor] and its values, as in alarms.tachycardia_bpm=120,140,160. "
    "Repeat it to try every combination."
)


class OutputFormat(StrEnum):
    text = "text"
    csv = "csv"
    json = "json"


def sweep(
    given: Annotated[list[str], typer.Argument(metavar="SOURCE...", help=_SOURCES_HELP, show_default=False)],
    vary: Annotated[list[str], typer.Option(metavar="SETTING=A,B,C", help=_VARY_HELP, show_default=False)],
    output_format: Annotated[
        OutputFormat, typer.Option("--format", help="How to print the rows.")
    ] = OutputFormat.text,
    html: Annotated[Path | None, typer.Option(metavar="OUT", help="Also write a page with plots.")] = None,
    reference: sources.ReferenceOption = None,
    processes: sources.JobsOption = None,
    fs: sources.FsOption = None,
    unit: sources.UnitOption = None,
    channel: sources.ChannelOption = None,
    kind: sources.KindOption = None,
    annotator: sources.AnnotatorOption = None,
    config: ConfigOption = None,
) -> None:
    """Try several values of a limit: alarms per bed-day, true ones lost, false ones left, and the delay."""
    from hrvstream.testing.cores import on_all_cores
    from hrvstream.testing.sweep_rows import DAY_S, Row, Sweep
    from hrvstream.testing.sweep_scores import Score
    from hrvstream.testing.sweep_values import parse_variants

    variants = parse_variants(vary)
    if html and (html.suffix.lower() not in (".html", ".htm") or not html.parent.is_dir()):
        raise InputError(f"--html takes a name that ends in .html, in a folder that exists, not {html}")
    options = sources.source_options(fs, unit, channel, kind, annotator)
    tasks, refused = _tasks(given, variants, config, options, reference)
    totals, done, full_runs = [Score() for _ in variants], [], 0
    with sources.count_progress(len(tasks), "sources") as show:
        for task, result in zip(tasks, on_all_cores(tasks, processes, show), strict=True):
            if isinstance(result, InputError):
                refused.append(str(result))
            else:
                totals = [total + score for total, score in zip(totals, result.scores, strict=True)]
                done.append(task)
                full_runs += result.full_runs
    if done:
        rows = [
            Row.of(
                one.values_in(done[0].varied[k]),
                all(task.varied[k] == task.present for task in done),
                totals[k],
            )
            for k, one in enumerate(variants)
        ]
        swept = Sweep(len(done), totals[0].duration_s / DAY_S, full_runs, rows, refused)
        print({"text": swept.as_text, "csv": swept.as_csv, "json": swept.as_json}[output_format](), end="")
        if html:
            try:
                html.write_text(swept.as_page(), "utf-8", errors="replace")
            except OSError as error:
                raise InputError(f"cannot write {html}: {error.strerror}") from None
    if refused or not done:
        raise InputError("\nhrvstream: ".join(refused) or f"there is no recording in {', '.join(given)}")


def _tasks(
    given: list[str],
    variants: list["Variant"],
    config: Path | None,
    options: "SourceOptions",
    reference: str | None,
) -> tuple[list["CaseTask | RecordingTask"], list[str]]:
    """Also returns why any source can't be read. Downloads happen here, where their progress can be shown."""
    from hrvstream.cli.summary_table import recordings_in
    from hrvstream.config import load_settings
    from hrvstream.recordings import open_source
    from hrvstream.research.evaluation.jobs import expand
    from hrvstream.testing.cases import Case, load_cases
    from hrvstream.testing.sweep_tasks import CaseTask, RecordingTask

    if "-" in given:
        raise InputError("a sweep may read a recording more than once, so save standard input to a file")
    settings = load_settings(config)
    cases: dict[Path, list[Case]] = {}
    found: dict[str, bool] = {}
    with sources.download_progress() as progress:
        for source in given:
            if files := _case_files(Path(source)):
                cases |= {path.resolve(): load_cases(path, config) for path in files}
            elif Path(source).exists() and not source.endswith(".hea"):
                found |= recordings_in(source)
            else:
                found |= dict.fromkeys(expand([source], progress), True)
        tasks: list[CaseTask | RecordingTask] = [
            CaseTask(one, variants) for own in cases.values() for one in own
        ]
        refused = []
        for task in [RecordingTask(source, variants, settings, options, reference) for source in found]:
            try:
                for warning in open_source(task.name, options, progress).warnings:
                    print(f"{task.name}: {warning}", file=sys.stderr)
                tasks.append(task)
            except InputError as error:
                if found[task.name]:
                    refused.append(str(error))
    return tasks, refused


def _case_files(path: Path) -> list[Path]:
    """A folder that has any stands for them alone, since its recordings are most likely theirs."""
    from hrvstream.config import read_toml
    from hrvstream.testing.cases import case_files

    if path.is_dir():
        has_cases = any("cases" in read_toml(one, "file") for one in path.rglob("[!.]*.toml"))
        return case_files(path) if has_cases else []
    return [path] if path.suffix.lower() in (".toml", ".zip") else []
