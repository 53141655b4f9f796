"""Puts plotly.js in the wheel. It is all that we use of plotly, whose package is twelve times its size.

It goes in a folder beside `hrvstream`, where an editable installation or a checkout finds it too.
"""

from importlib.metadata import distribution
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TAKEN = ("plotly.min.js", "LICENSE.txt")


class PlotlyJs(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        files = {file.name: file.locate() for file in distribution("plotly").files or ()}
        for name in TAKEN:
            build_data["force_include"][str(files[name])] = f"hrvstream_plotly/{name}"
