"""`hrvstream analyze`: the live pipeline on a recording."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from hrvstream.cli import sources
from hrvstream.cli.service_options import ConfigOption
from hrvstream.errors import HrvstreamError

CHUNK_S = 30.0  # Any length gives the same events.


class OutputFormat(StrEnum):
    jsonl = "jsonl"
    csv = "csv"


def analyze(
    source: sources.Source,
    output_format: Annotated[
        OutputFormat, typer.Option("--format", help="JSON Lines, or one flat CSV table.")
    ] = OutputFormat.jsonl,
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
    from hrvstream.cli.summary import Summary
    from hrvstream.config import load_settings
    from hrvstream.monitor import Event, Monitor

    settings = load_settings(config)
    options = sources.source_options(fs, unit, channel, kind, annotator)
    recording = sources.open_and_describe(source, options, settings)
    monitor = Monitor(recording.name, settings.monitor_for(recording.name))
    summary = Summary(recording)
    encode = event_csv.encode_rows if output_format == "csv" else msgspec.json.Encoder().encode_lines

    def emit(events: list[Event]) -> None:
        summary.add(events)
        _write(encode(events))

    if output_format == "csv":
        _write(event_csv.HEADER)
    with sources.analysis_progress(recording.duration_s) as show:
        for chunk in recording.chunks(CHUNK_S):
            summary.add_chunk(chunk)
            emit(monitor.feed(chunk))
            show((chunk.t or 0.0) - recording.start_t)
        emit(monitor.flush())
    print(summary.text(monitor.counts), file=sys.stderr)


def _write(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise  # The reader, such as `head`, has had enough; typer ends quietly.
    except OSError as error:
        raise HrvstreamError(f"cannot write the events: {error.strerror}") from error
