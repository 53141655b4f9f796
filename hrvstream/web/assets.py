"""Where the page's files are."""

import importlib.util
import json
from pathlib import Path

from msgspec.structs import fields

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
    """The copy in plotly's wheel, found without importing plotly."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"
