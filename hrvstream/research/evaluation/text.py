"""The figures as a table with a row to a record, and the totals in words."""

from collections.abc import Iterator
from typing import Any

from hrvstream.research.evaluation.figures import Figures
from hrvstream.research.evaluation.kinds import SCORED

_COLUMNS = {
    "found": "beats.found",
    "missed": "beats.missed",
    "false": "beats.false",
    "Se %": "beats.sensitivity",
    "+P %": "beats.positive_predictivity",
    "F1 %": "beats.f1",
    "F1 >5 min": "beats_after_5_min.f1",
    "V Se": "kinds.ventricular.sensitivity",
    "V +P": "kinds.ventricular.positive_predictivity",
    "S Se": "kinds.supraventricular.sensitivity",
    "S +P": "kinds.supraventricular.positive_predictivity",
    "ok %": "ok_share",
    "+P in ok": "ok_positive_predictivity",
    "AF Se %": "af.sensitivity",
    "AF Sp %": "af.specificity",
    "bedside alarm": "challenge_2015.type",
    "outcome": "challenge_2015.outcome",
}
_FINDERS = {"neurokit2": "proposed by NeuroKit2", "network": "added by the network"}
_ALARM_COLUMNS = ("raised", "per_hour", "false", "false_per_hour", "annotated", "missed")


def report(records: dict[str, Figures], subsets: dict[str, Figures], gross: Figures) -> str:
    totals = subsets | {"gross": gross}
    parts = [_records(records | totals), _totals(gross), _kinds(totals), _alarms(gross)]
    parts += [_episodes(records | {"gross": gross}), _challenge(gross)]
    return "\n\n".join(filter(None, map("\n".join, parts)))


def _records(rows: dict[str, Figures]) -> Iterator[str]:
    paths = {
        title: path
        for title, path in _COLUMNS.items()
        if any(_at(figures, path) is not None for figures in rows.values())
    }
    cells = [
        [name, *(_cell(_at(figures, path)) for path in paths.values())] for name, figures in rows.items()
    ]
    return _table(["record", *paths], cells)


def _kinds(totals: dict[str, Figures]) -> Iterator[str]:
    rows = []
    for subset, figures in totals.items():
        for kind in SCORED:
            if whole := _at(figures, f"kinds.{kind}"):
                shares = [
                    _at(figures, f"{part}.{kind}.{name}")
                    for part in ("kinds", "kinds_after_5_min")
                    for name in ("sensitivity", "positive_predictivity")
                ]
                counts = whole["found"], whole["missed"], whole["false"]
                rows.append([f"{subset}: {kind.replace('_', ', ')}", *map(_cell, (*counts, *shares))])
    return _table(["beat kind", "found", "missed", "false", "Se %", "+P %", "Se >5 min", "+P >5 min"], rows)


def _alarms(gross: Figures) -> Iterator[str]:
    rows = [
        [name, *(_cell(alarm[column], scale=1) for column in _ALARM_COLUMNS)]
        for name, alarm in (gross["alarms"] or {}).items()
    ]
    return _table(["alarm", *(column.replace("_", " ") for column in _ALARM_COLUMNS)], rows)


def _episodes(records: dict[str, Figures]) -> Iterator[str]:
    rows = []
    for name, figures in records.items():
        if (one := figures["lethal_episodes"]) and (one["seconds"] or one["wrong_clearings"]):
            lengths = (one[f"seconds{part}"] for part in ("", "_without_alarm", "_without_critical_alarm"))
            times = " ".join(f"{t:.0f}" for t in figures.get("wrong_clearings_s", ()))
            rows.append([name, *(f"{s:.0f}" for s in lengths), str(one["wrong_clearings"]), times or "-"])
    titles = ["VT, VF, asystole", "s after first 10", "no alarm", "none critical", "wrong clearings", "at s"]
    return _table(titles, rows)


def _challenge(gross: Figures) -> Iterator[str]:
    rows = []
    for length, by_type in (gross["challenge_2015"] or {}).items():
        for name, one in by_type.items():
            if one["score"] is not None:
                row = [f"{length} records: {name}"]
                for truth in ("true", "false"):
                    row += [f"{one[f'{truth}_raised']} of {one[truth]}", _cell(one[f"{truth}_raised_share"])]
                rows.append([*row, _cell(one["score"])])
    return _table(["Challenge 2015", "true raised", "%", "false raised", "%", "score"], rows)


def _table(titles: list[str], rows: list[list[str]]) -> Iterator[str]:
    """Nothing, if there are no rows."""
    widths = [max(map(len, column)) for column in zip(titles, *rows, strict=True)]
    for name, *values in [titles, *rows] if rows else ():
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, values, widths[1:])])


def _totals(gross: Figures) -> Iterator[str]:
    yield f"{gross['duration_s'] / 3600:.2f} hours in all."
    if later := gross["beats_after_5_min"]:
        se, ppv, f1 = (_percent(later[name]) for name in ("sensitivity", "positive_predictivity", "f1"))
        yield f"Without the first five minutes: Se {se}, +P {ppv}, F1 {f1}."
    if (prompt := gross["beats_within_1_s_share"]) is not None:
        yield f"Beats published within 1 s of signal: {_percent(prompt)}."
    if (technical := gross["technical_alarm_share"]) is not None:
        yield f"Time with a technical alarm: {_percent(technical)}."
    if finders := gross["beats_by_finder"]:
        shares = (f"{_percent(one['share'])} {_FINDERS[name]}" for name, one in finders.items())
        yield f"Of the beats, {' and '.join(shares)}."
    if (hrv := gross["hrv"]) and hrv["windows"]:
        for name in ("rmssd", "sdnn"):
            median, p90 = map(_percent, hrv[f"{name}_error"].values())
            yield f"{name.upper()} error in {hrv['windows']} windows: median {median}, 90th percentile {p90}."
        yield f"Windows outside AF with annotated HRV, and none published: {hrv['windows_without_value']}."
    if (vf := gross["vf"]) and vf["episodes"]:
        yield (
            f"VF episodes: {vf['episodes']}. Within 10 s, {vf['critical_alarm_within_10_s']} had a critical "
            f"alarm, and {vf['vf_alarm_within_10_s']} the VF alarm."
        )
    if af := gross["af"]:
        yield from _rhythm(af)


def _rhythm(af: Figures) -> Iterator[str]:
    def shown(**names: str) -> str:
        return ", ".join(
            f"{label} {_percent(af[name])}" for label, name in names.items() if af[name] is not None
        )

    by_label = shown(Se="sensitivity", Sp="specificity", PPV="positive_predictivity")
    yield f"AF by duration: {by_label}; of all time, {shown(af='called_af_share', unknown='unknown_share')}."
    if af["alarms"] is None:
        return
    yield f"AF alarm by duration: {shown(Se='alarm_sensitivity', Sp='alarm_specificity')}."
    delay = "" if af["median_delay_s"] is None else f", after a median of {af['median_delay_s']:.0f} s"
    yield (
        f"AF episodes of 30 s or more: {af['detected_episodes']} of {af['episodes']} detected{delay}. "
        f"{af['true_alarms']} of {af['alarms']} alarms were true."
    )
    if count := af["cross_validated_records"]:
        yield f"The rhythm model was fitted on {count} of these records; each was scored by a fit without it."


def _at(figures: Any, path: str) -> Any:
    for name in path.split("."):
        figures = (figures or {}).get(name)
    return figures


def _cell(value: float | str | None, scale: int = 100) -> str:
    return "-" if value is None else f"{scale * value:.2f}" if isinstance(value, float) else str(value)


def _percent(value: float | None) -> str:
    return "undefined" if value is None else f"{100 * value:.2f}%"
