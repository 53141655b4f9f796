"""Where the page's files are."""

import importlib.util
import json
from pathlib import Path

from hrvstream.monitor.alarm_table import ALARMS

STATIC = Path(__file__).with_name("static")

ALARM_TABLE_JS = (
    f"export const ALARMS = {json.dumps({name: one._asdict() for name, one in ALARMS.items()})};\n"
)
"""The module that the scripts import as alarm_table.js."""


def plotly_js() -> Path:
    """The copy in plotly's wheel, found without importing plotly."""
    spec = importlib.util.find_spec("plotly")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"
