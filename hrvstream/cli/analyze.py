"""`hrvstream analyze`: the live pipeline on a recording."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hrvstream.cli import sources
from hrvstream.cli.parts import EveryOption, FromOption, SegmentsOption, Selection, ToOption
from hrvstream.cli.service_options import ConfigOption
from hrvstream.errors import HrvstreamError, InputError

if TYPE_CHECKING:
    from hrvstream.cli.summary_rows import Analysis
    from hrvstream.config import Settings
    from hrvstream.monitor import Event
    from hrvstream.recordings import SourceOptions

_FORMAT_HELP = "JSON Lines, one flat CSV table, or the service's metrics at the recording's own times."
_START_HELP = "For openmetrics, when the recording began: such as 2026-03-01T08:00Z, or Unix seconds."
_ANNOTATIONS_HELP = "Also write beats, kinds and rhythms as WFDB annotations. A SOURCE may be a folder."
_FOLDER_HELP = "Where to write those files. By default, beside each SOURCE."
_HELD_OUT_HELP = "For a record that the models were fitted on, use the weights that evaluate does."
_YEAR_S = 365 * 86_400
_SCRAPED_CHUNK_S = 5.0  # The counts of input faults are read from the monitor, which is a chunk ahead.


class OutputFormat(StrEnum):
    jsonl = "jsonl"
    csv = "csv"
    openmetrics = "openmetrics"


def analyze(
    given: sources.Sources,
    output_format: Annotated[OutputFormat, typer.Option("--format", help=_FORMAT_HELP)] = OutputFormat.jsonl,
    summary: Annotated[
        bool,
        typer.Option(
            "--summary", help="In place of events, one row for each recording. A SOURCE may be a folder."
        ),
    ] = False,
    fs: sources.FsOption = None,
    unit: sources.UnitOption = None,
    channel: sources.ChannelOption = None,
    kind: sources.KindOption = None,
    annotator: sources.AnnotatorOption = None,
    config: ConfigOption = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    every_s: EveryOption = None,
    segments: SegmentsOption = None,
    start: Annotated[str | None, typer.Option("--start", metavar="T", help=_START_HELP)] = None,
    extension: Annotated[
        str | None, typer.Option("--annotations", metavar="EXT", help=_ANNOTATIONS_HELP)
    ] = None,
    folder: Annotated[
        Path | None, typer.Option("--annotations-dir", metavar="DIR", help=_FOLDER_HELP)
    ] = None,
    held_out: Annotated[bool, typer.Option("--held-out", help=_HELD_OUT_HELP)] = False,
) -> None:
    """Analyse a recording. Events go to standard output; progress and a summary to standard error."""
    from hrvstream.config import load_settings

    settings = load_settings(config)
    options = sources.source_options(fs, unit, channel, kind, annotator)
    if not summary and (every_s is not None or segments is not None):
        raise InputError("--every and --segments give a row for each part; add --summary")
    if summary and (output_format == "openmetrics" or extension is not None):
        raise InputError("--summary goes with neither --format openmetrics nor --annotations")
    if start is not None and output_format != "openmetrics":
        raise InputError("--start goes with --format openmetrics")
    if extension is None and (folder or held_out):
        raise InputError("--annotations-dir and --held-out go with --annotations")
    selection, start_t = Selection.of(from_s, to_s, every_s, segments), _start_t(start)
    if summary:
        _tabulate(given, options, settings, selection, output_format)
        return
    files = {}
    if extension is not None:
        from hrvstream.cli.annotating import annotation_files

        files = annotation_files(given, extension, folder, annotator)
    is_alone = list(files or given) == given[:1]
    if not (is_alone or (files and output_format == "jsonl")):
        raise InputError("events are written for one SOURCE at a time; --summary takes several")
    for source in files or given:
        _analyse(
            *(source, options, settings, selection, output_format if is_alone else None, start_t),
            *(files.get(source), held_out),
        )


def _analyse(
    source: str,
    options: "SourceOptions",
    settings: "Settings",
    selection: Selection,
    form: OutputFormat | None,
    start_t: float | None,
    annotation_file: Path | None,
    held_out: bool,
) -> None:
    from hrvstream.cli.summary_rows import CHUNK_S, Analysis

    whole = sources.open_and_describe(source, options, settings)
    recording, monitor, writer = selection.span(whole), None, None
    if form == "openmetrics" and start_t is None and whole.start_t < _YEAR_S:
        raise InputError(f"{source} has no date; say when it began, as in --start 2026-03-01T08:00Z")
    if annotation_file:
        from hrvstream.cli.annotating import held_out_monitor
        from hrvstream.research.evaluation.annotation_files import AnnotationWriter

        writer = AnnotationWriter(whole, held_out)
        monitor = held_out_monitor(source, options, whole, settings) if held_out else None
    analysis = Analysis(recording, settings, monitor)

    def batches() -> Iterator[list["Event"]]:
        chunk_s = _SCRAPED_CHUNK_S if form == "openmetrics" else CHUNK_S
        for events in analysis.play(chunk_s, prints_events=form in ("jsonl", "csv")):
            if writer:
                writer.add(events)
            yield events

    shift_s = 0.0 if start_t is None else start_t - whole.start_t
    for data in _encode(batches(), form, analysis, settings, shift_s):
        _write(data)
    if form:
        print(analysis.summary.text(analysis.monitor.counts), file=sys.stderr)
    if writer and annotation_file:
        writer.write(annotation_file)
        print(f"Wrote {annotation_file}", file=sys.stderr)


def _encode(
    batches: Iterator[list["Event"]],
    form: OutputFormat | None,
    analysis: "Analysis",
    settings: "Settings",
    shift_s: float,
) -> Iterator[bytes]:
    import msgspec

    from hrvstream.cli import event_csv

    if form == "jsonl":
        yield from map(msgspec.json.Encoder().encode_lines, batches)
    elif form == "csv":
        yield event_csv.HEADER
        yield from map(event_csv.encode_rows, batches)
    elif form == "openmetrics":
        from hrvstream.testing.openmetrics import openmetrics, whereabouts
        from hrvstream.testing.scrapes import Run

        one, events = analysis.recording, chain.from_iterable(batches)
        run = Run(one.name, events, one.start_t, one.duration_s, settings, lambda: analysis.monitor.counts)
        yield from openmetrics(run, first_t := one.start_t + shift_s)
        print(whereabouts(one.name, first_t, first_t + one.duration_s), file=sys.stderr)
    for _ in batches:  # Whatever was not wanted above still counts for the summary and the annotations.
        pass


def _start_t(text: str | None) -> float | None:
    if text is None:
        return None
    from hrvstream.monitor.chunks import MAX_T_S
    from hrvstream.simulate.stored import parse_moment

    if not 0 <= (t := parse_moment(text)) < MAX_T_S / 2:
        raise InputError(f"--start takes a time such as 2026-03-01T08:00Z, or Unix seconds, not {text!r}")
    return t


def _tabulate(
    given: list[str], options: "SourceOptions", settings: "Settings", selection: Selection, form: OutputFormat
) -> None:
    """A file that can't be read gets a row with the cause, and the rest go on."""
    from hrvstream.cli import summary_table
    from hrvstream.cli.summary_rows import rows_of
    from hrvstream.recordings.sources import naming

    found = {name: sure for source in given for name, sure in summary_table.recordings_in(source).items()}
    found = {name: sure for name, sure in found.items() if name in given or not selection.is_read_from(name)}
    encode = summary_table.as_csv if form == "csv" else summary_table.as_json
    if form == "csv":
        _write(summary_table.HEADER)
    analysed = 0
    for source, is_recording in found.items():
        name = source.encode(errors="replace").decode()
        try:
            recording = sources.open_and_describe(source, options, settings)
            is_recording = True
            with naming(source):
                parts = selection.parts(source, recording)
            rows = rows_of(name, recording, parts, settings)
        except HrvstreamError as error:
            rows = [summary_table.Row(file=name, error=str(error).encode(errors="replace").decode())]
        analysed += any(row.error is None for row in rows)
        for row in rows:
            if row.error:
                print(f"Not analysed: {row.error}", file=sys.stderr)
            if is_recording:
                _write(encode(row))
    if selection.segments and (absent := selection.segments.unmatched(found)):
        listed = ", ".join(repr(file[:80]) for file in absent[:5]) + ", …" * (len(absent) > 5)
        print(f"The segments name files that are not among these: {listed}", file=sys.stderr)
    if not analysed:
        what = "recording that can be read" if selection == Selection() else "such part of a recording"
        raise InputError(f"there is no {what} in {', '.join(given)}")
    print(f"Analysed {analysed:,} of {len(found):,}", file=sys.stderr)


def _write(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise  # The reader, such as `head`, has had enough; typer ends quietly.
    except OSError as error:
        raise HrvstreamError(f"cannot write the events: {error.strerror}") from error
