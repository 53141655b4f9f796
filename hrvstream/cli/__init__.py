"""The command line. Each command is a module that imports what it needs only when it runs."""

import importlib
import sys
from typing import Annotated

import typer

from hrvstream import __version__
from hrvstream.cli.connect import connect
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.notices import print_notices

COMMANDS = (
    "demo",
    "serve",
    "broker",
    "replay",
    "analyze",
    "check",
    "evaluate",
    "compare",
    "sweep",
    "report",
    "study",
    "fit",
)

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hrvstream {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Real-time heart-rhythm monitoring over MQTT. Not a certified medical device."""


for _name in COMMANDS:
    app.command(_name)(getattr(importlib.import_module(f"{__name__}.{_name}"), _name))
app.add_typer(connect, name="connect")


def main() -> None:
    print_notices()
    try:
        app(prog_name="hrvstream")
    except HrvstreamError as error:
        print(f"hrvstream: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
