"""`hrvstream analyze`: the live pipeline on a recording."""

import sys
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from hrvstream.cli import sources
from hrvstream.cli.service_options import ConfigOption
from hrvstream.errors import HrvstreamError, InputError

if TYPE_CHECKING:
    from hrvstream.cli.summary import Summary
    from hrvstream.config import Settings
    from hrvstream.monitor import Event
    from hrvstream.recordings import Recording, SourceOptions

CHUNK_S = 30.0  # Any length gives the same events.


class OutputFormat(StrEnum):
    jsonl = "jsonl"
    csv = "csv"


def analyze(
    given: sources.Sources,
    output_format: Annotated[
        OutputFormat, typer.Option("--format", help="JSON Lines, or one flat CSV table.")
    ] = OutputFormat.jsonl,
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
) -> None:
    """Analyse a recording. Events go to standard output; progress and a summary to standard error."""
    import msgspec

    from hrvstream.cli import event_csv
    from hrvstream.config import load_settings

    settings = load_settings(config)
    options = sources.source_options(fs, unit, channel, kind, annotator)
    if summary:
        _tabulate(given, options, settings, output_format)
        return
    if len(given) > 1:
        raise InputError("events are written for one SOURCE at a time; --summary takes several")
    recording = sources.open_and_describe(given[0], options, settings)
    encode = event_csv.encode_rows if output_format == "csv" else msgspec.json.Encoder().encode_lines
    if output_format == "csv":
        _write(event_csv.HEADER)
    result, faults = _play(recording, settings, lambda events: _write(encode(events)))
    print(result.text(faults), file=sys.stderr)


def _tabulate(given: list[str], options: "SourceOptions", settings: "Settings", form: OutputFormat) -> None:
    """A file that can't be read gets a row with the cause, and the rest go on."""
    from hrvstream.cli import summary_table

    found = {name: sure for source in given for name, sure in summary_table.recordings_in(source).items()}
    encode = summary_table.as_csv if form == "csv" else summary_table.as_json
    if form == "csv":
        _write(summary_table.HEADER)
    analysed = 0
    for source, is_recording in found.items():
        name = source.encode(errors="replace").decode()
        try:
            recording = sources.open_and_describe(source, options, settings)
            row = _play(recording, settings, lambda _: None)[0].row(name)
            analysed += 1
        except HrvstreamError as error:
            row = summary_table.Row(file=name, error=str(error).encode(errors="replace").decode())
            print(f"Not analysed: {row.error}", file=sys.stderr)
        if is_recording or not row.error:
            _write(encode(row))
    if not analysed:
        raise InputError(f"there is no recording that can be read in {', '.join(given)}")
    print(f"Analysed {analysed:,} of {len(found):,}", file=sys.stderr)


def _play(
    recording: "Recording", settings: "Settings", emit: "Callable[[list[Event]], None]"
) -> "tuple[Summary, dict[str, int]]":
    """Returns the summary, and the counts of faults in the input."""
    from hrvstream.cli.summary import Summary
    from hrvstream.monitor import Monitor

    monitor, summary = Monitor(recording.name, settings.monitor_for(recording.name)), Summary(recording)
    with sources.analysis_progress(recording.duration_s) as show:
        for chunk in recording.chunks(CHUNK_S):
            summary.add_chunk(chunk)
            summary.add(events := monitor.feed(chunk))
            emit(events)
            show((chunk.t or 0.0) - recording.start_t)
        summary.add(events := monitor.flush())
        emit(events)
    return summary, monitor.counts


def _write(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise  # The reader, such as `head`, has had enough; typer ends quietly.
    except OSError as error:
        raise HrvstreamError(f"cannot write the events: {error.strerror}") from error
