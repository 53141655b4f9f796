"""`hrvstream compare`: how a second run differs from a first."""

import sys
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hrvstream.cli import sources
from hrvstream.errors import HrvstreamError, InputError

if TYPE_CHECKING:
    from hrvstream.config import Settings
    from hrvstream.recordings import SourceOptions
    from hrvstream.testing.differences import Comparison, Difference
    from hrvstream.testing.kept_events import KeptEvents

_GIVEN_HELP = "Two files of events as JSON Lines. With --config: recordings, or folders of them."
_CONFIG_HELP = "Settings for the recordings. Give two, or one to compare with the defaults."
_TOLERANCE_HELP = "How far a value may differ: 5%, hrv=5% or hr_bpm=2. Repeat it as needed. [default: 1%]"
_TIME_HELP = "How far an event may move."
_ONLY_HELP = "Compare only this. Repeat it as needed."
_ALIGN_HELP = "The runs began at different times, as two replays do: lay one over the other."

_Pair = tuple[str, "KeptEvents | None", "KeptEvents | None"]


class Part(StrEnum):
    alarms = "alarms"
    states = "states"
    beats = "beats"
    values = "values"


def compare(
    given: Annotated[list[str], typer.Argument(metavar="A B | SOURCE...", help=_GIVEN_HELP)],
    configs: Annotated[list[Path] | None, typer.Option("--config", metavar="FILE", help=_CONFIG_HELP)] = None,
    tolerance: Annotated[
        list[str] | None, typer.Option("--tolerance", metavar="[NAME=]X", help=_TOLERANCE_HELP)
    ] = None,
    time_s: Annotated[float, typer.Option("--time-tolerance", metavar="S", help=_TIME_HELP)] = 0.02,
    only: Annotated[list[Part] | None, typer.Option("--only", help=_ONLY_HELP)] = None,
    align: Annotated[bool, typer.Option("--align", help=_ALIGN_HELP)] = False,
    fs: sources.FsOption = None,
    unit: sources.UnitOption = None,
    channel: sources.ChannelOption = None,
    kind: sources.KindOption = None,
    annotator: sources.AnnotatorOption = None,
) -> None:
    """Say how two runs differ. Exit status 0 if they agree, 1 if not, and 2 if they can't be compared."""
    from hrvstream.testing.differences import Comparison, Tolerances

    tolerances = Tolerances.parse(tolerance or (), time_s)
    options = sources.source_options(fs, unit, channel, kind, annotator)
    counts: Counter[str] = Counter()
    compared: Counter[str] = Counter()
    new_values, unused = set[str](), set(tolerances.values) - {""}
    held = {Part.alarms, Part.states}  # To have none of these is a result.
    try:
        for name, a, b in _analysed(given, configs, options) if configs else _read(given):
            if a is None or b is None:
                print(f"{name}: only the {'first' if a else 'second'} run has this stream")
                counts["streams"] += 1
                continue
            comparison = Comparison(a, b, tolerances, align)
            differences = comparison.differences([part.value for part in only or Part])
            _show(name, comparison, differences)
            counts.update(one.part for one in differences)
            compared.update(streams=1, beats=len(a.beats.rows), alarms=sum(key[2] for key in a.alarms))
            held |= {Part.beats, Part.values} if a.beats.rows else {Part.values} if a.windows.rows else set()
            new_values |= comparison.new_values
            tables = a.beats, a.windows, b.beats, b.windows
            unused = {key for key in unused if not any(table.has(key) for table in tables)}
    except HrvstreamError as error:  # Exit status 1 would say that they differ.
        raise InputError(str(error)) from error
    if only and not counts and not set(only) & held:
        raise InputError(f"neither run has any {' or '.join(only)} to compare")
    if unused:
        raise InputError(f"--tolerance names {min(unused)!r}, which no beat or window has")
    if new_values:
        print(f"Only the second run has these fields: {', '.join(sorted(new_values))}")
    size = ", ".join(f"{count:,} {name.removesuffix('s' * (count == 1))}" for name, count in compared.items())
    if counts:
        print(f"The runs differ in {', '.join(counts)}")
        raise typer.Exit(1)
    print(f"The runs agree{' in ' + ', '.join(only) if only else ''}: {size}")


def _show(name: str, comparison: "Comparison", differences: list["Difference"]) -> None:
    if not differences:
        return
    origin_t = comparison.origin_t
    print(
        name + (f", from {datetime.fromtimestamp(origin_t, UTC):%Y-%m-%d %H:%M:%S} UTC" if origin_t else "")
    )
    for one in differences:
        kind = {"alarms": "alarm ", "states": "state "}.get(one.part, "")
        line = f"  {kind}{one.name} {one.change}: {one.text}"
        print(line if line.isprintable() else ascii(line)[1:-1])
    if comparison.is_apart:
        print("  The runs share no time. If they are two replays, add --align")


def _read(given: list[str]) -> Iterator[_Pair]:
    from hrvstream.testing.kept_events import read_events

    if len(given) != 2:
        raise InputError("compare takes two files of events, or recordings with --config")
    with sources.download_progress() as progress:
        a, b = (read_events(source, progress) for source in given)
    if len(a) == len(b) == 1:  # A replay may have given the stream another name.
        yield " and ".join(a | b), a[min(a)], b[min(b)]
    else:
        yield from ((name, a.get(name), b.get(name)) for name in sorted(a | b))


def _analysed(given: list[str], configs: list[Path], options: "SourceOptions") -> Iterator[_Pair]:
    from hrvstream.cli.summary_table import recordings_in
    from hrvstream.config import Settings, load_settings

    if len(configs) > 2:
        raise InputError("--config is given twice, or once to compare with the defaults")
    if "-" in given:
        raise InputError("a recording is read twice, so it can't come from standard input")
    first, second = [Settings(), *map(load_settings, configs)][-2:]
    listed = (one for source in given for one in recordings_in(source).items())
    found = [name for name, is_sure in listed if is_sure or _is_recording(name, options)]
    found = [name for name in found if not any(Path(name).resolve() == one.resolve() for one in configs)]
    if not found:
        raise InputError(f"there is no recording in {', '.join(given)}")
    for done, source in enumerate(found, 1):
        yield source, _events(source, options, first), _events(source, options, second)
        if len(found) > 1:
            print(f"Compared {done} of {len(found)}", file=sys.stderr)


def _is_recording(source: str, options: "SourceOptions") -> bool:
    from hrvstream.recordings import open_source

    try:
        open_source(source, options)
    except InputError:
        return False
    return True


def _events(source: str, options: "SourceOptions", settings: "Settings") -> "KeptEvents":
    import msgspec

    from hrvstream.cli.summary_rows import Analysis
    from hrvstream.testing.kept_events import KeptEvents

    kept, analysis = KeptEvents(), Analysis(sources.open_and_describe(source, options, settings), settings)
    for events in analysis.play():
        for event in msgspec.json.decode(msgspec.json.encode(events)):
            kept.add(event)
    if not kept.times:
        raise InputError(f"{source} gives no events to compare")
    return kept
