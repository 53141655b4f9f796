"""Files of cases, and `hrvstream check` in this process."""

import contextlib
import io
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from hrvstream.cli import main

SIMULATORS = Path(__file__).parents[2] / "simulators"
ARREST = f"source = '{SIMULATORS / 'asystole.toml'}'"
"""A minute at 70 bpm, with no beat from 15 to 30 s. The alarm stands from about 19 to 33 s."""


def case_file(folder, expect, keys=ARREST, name='"a case"', top="", file="cases.toml"):
    (path := folder / file).write_text(
        f"{top}\n[[cases]]\nname = {name}\n{keys}\nexpect = [{expect}]\n", "utf-8"
    )
    return path


def check(*arguments, jobs=1):
    """The exit status, and all that was printed."""
    said, command = io.StringIO(), ["hrvstream", "check", "--jobs", str(jobs), *map(str, arguments)]
    with (
        mock.patch.object(sys, "argv", command),
        contextlib.redirect_stdout(said),
        contextlib.redirect_stderr(said),
    ):
        try:
            main()
        except SystemExit as end:
            lines = [line for line in said.getvalue().splitlines() if not line.startswith("Playing: ")]
            return SimpleNamespace(status=end.code, text="\n".join(lines))
    raise AssertionError("it did not exit")
