"""Where the page's files are."""

import importlib.util
import json
from pathlib import Path

from msgspec.structs import fields

from hrvstream.errors import InputError
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.monitor.settings import AlarmSettings

STATIC = Path(__file__).with_name("static")

_WHOLE = {one.name for one in fields(AlarmSettings) if one.type is int}
_DESCRIBED = {
    name: {
        "severity": kind.severity,
        "title": kind.title,
        "abbreviation": kind.abbreviation,
        "limits": [limit._asdict() | {"whole": limit.setting in _WHOLE} for limit in kind.limits],
    }
    for name, kind in ALARMS.items()
}
ALARM_TABLE_JS = f"export const ALARMS = {json.dumps(_DESCRIBED)};\n"
"""The module that the scripts import as alarm_table.js."""


def plotly_js() -> Path:
    """The copy that hatch_build.py has installed; or plotly's, for a checkout that was never installed."""
    for package, name in (("hrvstream_plotly", "plotly.min.js"), ("plotly", "package_data/plotly.min.js")):
        if (spec := importlib.util.find_spec(package)) and spec.submodule_search_locations:
            return Path(spec.submodule_search_locations[0], name)
    raise InputError("plotly.js is missing: install hrvstream with pip, which brings it")


def plotly_js_inline() -> str:
    """For a page's own <script> element."""
    return plotly_js().read_text("utf-8").replace("</script", r"<\/script")
