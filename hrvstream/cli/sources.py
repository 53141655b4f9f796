"""SOURCE and the options that go with it, shared by the commands that read recordings."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from hrvstream.config import Settings
    from hrvstream.recordings import Progress, Recording, SourceOptions


class Kind(StrEnum):
    ecg = "ecg"
    rr = "rr"


LOG_EVERY_S = 5.0
_SOURCE_HELP = "A file, '-' for standard input, a WFDB record, or a PhysioNet name such as mitdb/100."

Source = Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE_HELP, show_default=False)]
Sources = Annotated[list[str], typer.Argument(metavar="SOURCE...", help=_SOURCE_HELP, show_default=False)]
FsOption = Annotated[
    float | None, typer.Option("--fs", metavar="HZ", help="The sampling rate, if the file gives none.")
]
UnitOption = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="mV, uV, V or adc for ECG; ms, s or 1/1024s for RR."),
]
ChannelOption = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="NAME",
        help="The channel or column, by name or by number from 0. Repeat it for several leads.",
    ),
]
KindOption = Annotated[Kind | None, typer.Option("--kind", help="What the file holds, if that is unclear.")]
AnnotatorOption = Annotated[
    str | None,
    typer.Option("--annotator", metavar="EXT", help="Take the beats from this WFDB annotation file."),
]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="N", min=1, help="Processes. By default, one to a core.")
]
_REFERENCE_HELP = "The annotation file that holds the truth. By default atr, or the first usual one."
ReferenceOption = Annotated[str | None, typer.Option("--reference", metavar="EXT", help=_REFERENCE_HELP)]


def source_options(
    fs: float | None = None,
    unit: str | None = None,
    channel: str | list[str] | None = None,
    kind: Kind | None = None,
    annotator: str | None = None,
) -> "SourceOptions":
    from hrvstream.recordings import SourceOptions

    return SourceOptions(
        fs, unit, channel, None if kind is None else "rr" if kind == "rr" else "ecg", annotator
    )


def open_and_describe(
    source: str, options: "SourceOptions", settings: "Settings | None" = None
) -> "Recording":
    """Open a source, showing any download, and say on standard error what was inferred.

    `settings` say how many leads its stream may have.
    """
    from hrvstream.recordings import open_source, source_name

    if settings is not None:
        options = replace(options, max_leads=settings.monitor_for(source_name(source)).max_leads)
    with download_progress() as progress:
        recording = open_source(source, options, progress)
    what = (
        f"ECG at {recording.fs_hz:.6g} Hz in {recording.unit}" if recording.kind == "ecg" else "RR intervals"
    )
    print(f"{recording.name}: {what}, {clock_time(recording.duration_s)}", file=sys.stderr)
    if settings is not None and len(recording.leads) > options.max_leads:
        too_many = f"only {options.max_leads} of its leads are analysed; raise max_leads for more"
        recording = replace(recording, notes=(*recording.notes, too_many))
    for note in recording.notes:
        print(f"  {note}", file=sys.stderr)
    return recording


@contextmanager
def download_progress() -> Iterator["Progress"]:
    """A bar for each file on a terminal, and a line for each in a log. Silent if nothing is slow."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, TaskID, TextColumn
    from rich.progress import Progress as Bars

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
    bars = Bars(*columns, console=console, redirect_stdout=False)
    tasks: dict[str, TaskID] = {}

    def show(name: str, received: int, size: int | None) -> None:
        if name not in tasks:
            tasks[name] = bars.add_task(name, total=size)
            if console.is_terminal:
                bars.start()
            else:
                print(name + (f" ({size:,} bytes)" if size else ""), file=sys.stderr)
        bars.update(tasks[name], completed=received)

    try:
        yield show
    finally:
        if bars.live.is_started:
            bars.stop()


@contextmanager
def analysis_progress(total_s: float, prints_events: bool = True) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, unless the events scroll by there too; a line every few seconds in a log."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_terminal:
        scrolls = prints_events and sys.stdout.isatty()
        with Progress(console=console, transient=True, redirect_stdout=False, disable=scrolls) as bar:
            task = bar.add_task("Analysing", total=total_s)
            yield lambda done_s: bar.update(task, completed=done_s)
        return
    logged_at = time.monotonic()

    def log(done_s: float) -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at >= LOG_EVERY_S:
            logged_at = time.monotonic()
            done, total = clock_time(done_s), clock_time(total_s)
            print(f"Analysing: {done_s / total_s:.0%}, {done} of {total}", file=sys.stderr)

    yield log


@contextmanager
def count_progress(total: int, what: str) -> Iterator[Callable[[float], None]]:
    """Of so many recordings or cases: a bar on a terminal, and a line every few seconds in a log."""
    from rich.console import Console
    from rich.progress import Progress

    console, logged_at = Console(stderr=True), time.monotonic()

    def log(done: float) -> None:
        nonlocal logged_at
        if time.monotonic() - logged_at >= LOG_EVERY_S:
            logged_at = time.monotonic()
            print(f"Playing: {done / total:.0%}, {int(done)} of {total} {what} done", file=sys.stderr)

    if not console.is_terminal:
        yield log
        return
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Playing", total=total)
        yield lambda done: bar.update(task, completed=done)


def clock_time(seconds: float) -> str:
    """A duration as h:mm:ss."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
