"""A score as the figures that `evaluate --json` prints. Shares are from 0 to 1, and None where undefined."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.research.evaluation.alarms import AlarmCounts
from hrvstream.research.evaluation.beats import BeatCounts
from hrvstream.research.evaluation.challenge_2015 import ANSWERED_BY, Verdict, challenge_figures
from hrvstream.research.evaluation.kinds import NO_BEAT, SCORED, KindCounts
from hrvstream.research.evaluation.records import Score
from hrvstream.research.tally import share

Figures = dict[str, Any]

_BEAT_FIGURES = ("found", "missed", "false", "sensitivity", "positive_predictivity", "f1")
_BY_DURATION = ("sensitivity", "specificity", "positive_predictivity", "called_af_share")
_RHYTHM_FIGURES = (
    *_BY_DURATION,
    "unknown_share",
    "alarm_sensitivity",
    "alarm_specificity",
    "episodes",
    "detected_episodes",
    "alarms",
    "true_alarms",
    "median_delay_s",
)


def figures(score: Score) -> Figures:
    alarms, errors, episodes = score.alarms, score.variability, score.episodes
    rhythm = {name: getattr(score.rhythm, name) for name in _RHYTHM_FIGURES}
    finders = score.beats_by_finder
    return {
        "duration_s": score.duration_s,
        "beats": _beats(score.beats),
        "beats_after_5_min": _beats(score.beats_after_learning),
        "kinds": _kinds(score.kinds),
        "kinds_after_5_min": _kinds(score.kinds_after_learning),
        "beats_by_finder": {
            name: {"beats": count, "share": share(count, finders.total())} for name, count in finders.items()
        },
        "beats_within_1_s_share": share(score.prompt_beats, score.timed_beats),
        "ok_share": share(score.ok_s, score.duration_s),
        "ok_positive_predictivity": score.beats_while_ok.positive_predictivity,
        "hrv": {
            "windows": len(errors.rmssd),
            "windows_without_value": errors.unpublished,
            "rmssd_error": _quantiles(errors.rmssd),
            "sdnn_error": _quantiles(errors.sdnn),
        },
        "alarms": {name: _alarm(alarms, name, score.duration_s) for name in ALARMS},
        "technical_alarm_share": share(episodes.technical_s, score.duration_s),
        "lethal_episodes": {
            "episodes": episodes.episodes,
            "seconds": episodes.labelled_s,
            "seconds_without_alarm": episodes.without_alarm_s,
            "seconds_without_critical_alarm": episodes.without_critical_s,
            "wrong_clearings": len(episodes.wrong_clearings_s),
        }
        if episodes.episodes
        else None,
        "challenge_2015": _challenge(score.bedside_alarms),
        "vf": {
            "episodes": alarms.vf_episodes,
            "critical_alarm_within_10_s": alarms.vf_answered,
            "vf_alarm_within_10_s": alarms.vf_answered_by_vf_alarm,
        },
        "af": rhythm | {"cross_validated_records": score.refitted_records}
        if score.rhythm.duration_s
        else None,
    }


def record_figures(score: Score) -> Figures:
    """Those of a single record, whose bedside alarm has a verdict and no totals."""
    verdicts = [asdict(one) | {"raised": one.raised, "outcome": one.outcome} for one in score.bedside_alarms]
    clearings_s = [round(t, 3) for t in score.episodes.wrong_clearings_s]
    return figures(score) | {
        "challenge_2015": verdicts[0] if verdicts else None,
        "wrong_clearings_s": clearings_s,
    }


def of_annotations(figures: Figures, total: Score) -> Figures:
    """With None for all that annotation files can't show, or that none of those in `total` labels."""
    shown = {"duration_s", "beats", "beats_after_5_min"}
    shown |= {"kinds", "kinds_after_5_min"} if total.files_with_kinds else set()
    af = figures["af"] if total.files_with_rhythms else None
    by_duration = af and {name: value if name in _BY_DURATION else None for name, value in af.items()}
    return {name: value if name in shown else None for name, value in figures.items()} | {"af": by_duration}


def _kinds(counts: KindCounts) -> Figures | None:
    confusion: dict[str, dict[str, int]] = {}
    for (symbol, kind), count in sorted(counts.pairs.items()):
        row = confusion.setdefault("no_beat" if symbol == NO_BEAT else symbol, {})
        row["missed" if kind == NO_BEAT else kind] = count
    by_kind: Figures = {name: _beats(counts.of(name)) for name in SCORED}
    return by_kind | {"by_symbol": confusion} if confusion else None


def _alarm(counts: AlarmCounts, name: str, duration_s: float) -> Figures:
    judged_h = counts.judged_ms[name] / 3_600_000
    return {
        "raised": counts.raised[name],
        "per_hour": share(counts.raised[name], duration_s / 3600),
        "false": counts.false[name] if judged_h else None,
        "false_per_hour": share(counts.false[name], judged_h),
        "annotated": counts.due[name] if judged_h else None,
        "missed": counts.missed[name] if judged_h else None,
    }


def _challenge(verdicts: tuple[Verdict, ...]) -> Figures | None:
    groups = {
        "all": verdicts,
        "long": tuple(one for one in verdicts if one.long),
        "short": tuple(one for one in verdicts if not one.long),
    }
    return {
        length: {name: challenge_figures(one for one in group if one.type == name) for name in ANSWERED_BY}
        | {"all": challenge_figures(group)}
        for length, group in groups.items()
        if group
    } or None


def _beats(counts: BeatCounts) -> Figures | None:
    return None if counts.f1 is None else {name: getattr(counts, name) for name in _BEAT_FIGURES}


def _quantiles(errors: tuple[float, ...]) -> Figures | None:
    return {"median": float(np.median(errors)), "p90": float(np.quantile(errors, 0.9))} if errors else None
