"""Lays a `Survey` out as one HTML file, with every script and style inside it."""

import hashlib
import re
from base64 import b64encode
from pathlib import Path
from typing import Any, get_args

import jinja2
import msgspec
import numpy as np

from hrvstream import __version__
from hrvstream.compiled.arrays import Floats
from hrvstream.monitor.alarm_table import ALARMS, Severity
from hrvstream.report import overall, summary
from hrvstream.report.survey import Survey
from hrvstream.report.timeline import Span, total_s
from hrvstream.web.assets import ALARM_TABLE_JS, STATIC, plotly_js_inline

HERE = Path(__file__).parent
LISTED_EPISODES = 200

_SHARED_SCRIPTS = ("text.js", "strip.js", "solid.js", "panel.js", "plots.js")
_OWN_SCRIPTS = ("time_plots.js", "paper_plots.js", "report.js")


def render(survey: Survey) -> str:
    timeline, duration_s = survey.timeline, survey.recording.duration_s
    excerpts = sorted(survey.excerpts, key=lambda excerpt: excerpt.at_s)
    # Where not all are listed, those left out are the least severe.
    listed = sorted(timeline.episodes, key=lambda one: get_args(Severity).index(one.alarm.severity))[
        :LISTED_EPISODES
    ]
    spans = {"states": timeline.states(), "rhythms": timeline.rhythms(), "alarms": timeline.alarms()}
    leads = timeline.leads()
    trends = overall.trends(survey)
    data = {
        "duration_s": duration_s,
        "spans": {group: _rounded(own) for group, own in spans.items()},
        "leads": [(lead, _rounded(own)) for lead, own in leads.items()],
        "trends": trends,
        "whole": overall.densities(survey.intervals()[1], survey.monitor.settings.features.ctm_radius_ms),
        "excerpts": excerpts,
        "attractors": _attractors(survey),
    }
    scripts = [plotly_js_inline(), _bundle()]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    filters: dict[str, Any] = {
        "elapsed": summary.elapsed,
        "length_of_time": summary.length,
        "share": lambda some: summary.share(some, duration_s),
        "percent": summary.percent,
        "total_s": total_s,
    }
    environment.filters.update(filters)
    return environment.get_template("report.html").render(
        recording=survey.recording,
        description=summary.description(survey),
        facts=summary.facts(survey),
        measures=summary.measures(survey),
        trust=summary.trust(survey),
        spans=spans,
        alarms=ALARMS,
        kinds=survey.kinds.most_common() if survey.recording.kind == "ecg" else [],
        beats=survey.kinds.total(),
        leads=leads,
        faults={name: count for name, count in survey.monitor.counts.items() if count},
        episodes=sorted(listed, key=lambda one: one.onset_s),
        unlisted=len(timeline.episodes) - len(listed),
        excerpts=excerpts,
        excerpt_of={excerpt.alarm: index for index, excerpt in enumerate(excerpts) if excerpt.alarm},
        step_s=trends["step_s"],
        unbroken=survey.unbroken,
        settings=survey.monitor.settings,
        version=__version__,
        styles=(STATIC / "panels.css").read_text("utf-8") + (HERE / "report.css").read_text("utf-8"),
        scripts=scripts,
        script_hashes=[b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
        # "<" is escaped, so that no text can end the element that holds this.
        data=msgspec.json.encode(data, enc_hook=lambda array: array.tolist())
        .decode()
        .replace("<", r"\u003c"),
    )


def _rounded(spans: dict[str, list[Span]]) -> dict[str, Floats]:
    return {name: np.round(some, 2) for name, some in spans.items()}


def _attractors(survey: Survey) -> dict[str, object] | None:
    if survey.unbroken is None:
        return None
    from hrvstream.report.attractors import attractors

    return attractors(survey.unbroken)


def _bundle() -> str:
    """The modules as one, in the order in which they import each other. Their top-level names all differ."""
    paths = [*(STATIC / name for name in _SHARED_SCRIPTS), *(HERE / name for name in _OWN_SCRIPTS)]
    modules = [ALARM_TABLE_JS, *(path.read_text("utf-8") for path in paths)]
    return re.sub(r"^import [^;]+;\n", "", "\n".join(modules), flags=re.M)
