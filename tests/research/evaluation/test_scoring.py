import numpy as np
import pytest
from wfdb.processing import compare_annotations

from hrvstream.features import hrv
from hrvstream.monitor import AlarmSettings, WindowSettings
from hrvstream.recordings import Annotations
from hrvstream.recordings.annotations import BEAT_SYMBOLS
from hrvstream.research.evaluation.alarms import score_alarms
from hrvstream.research.evaluation.annotated_alarms import annotated_alarms
from hrvstream.research.evaluation.beats import BeatCounts, Comparison, match
from hrvstream.research.evaluation.challenge_2015 import Verdict, challenge_figures, judge_bedside_alarm
from hrvstream.research.evaluation.kinds import count_kinds
from hrvstream.research.evaluation.variability import score_variability

VT, VF = "ventricular_tachycardia", "ventricular_fibrillation"


def labelled(beats_s, *others):
    """Each of `others` is a time, and a symbol or a rhythm such as "(VT"."""
    times, labels = zip(*sorted([*((t, "N") for t in beats_s), *others]), strict=True)
    symbols = tuple("+" if label.startswith("(") else label for label in labels)
    notes = tuple(label if label.startswith("(") else "" for label in labels)
    return Annotations("atr", np.array(times, float), symbols, notes, np.isin(symbols, list(BEAT_SYMBOLS)))


def judged(annotations, with_kinds=True, **raised):
    beats = annotations if annotations.is_beat.any() else None
    return score_alarms(raised, annotated_alarms(beats, annotations, AlarmSettings(), 400, with_kinds), 400)


def test_a_beat_matches_once_and_within_150_ms():
    counts = Comparison.of(labelled([1, 2, 3, 4]), np.array([1.15, 2.16, 2.95, 3.01]), 10).counts()
    assert counts == BeatCounts(found=2, missed=2, false=2)
    assert (counts.sensitivity, counts.positive_predictivity, counts.f1) == (0.5, 0.5, 0.5)


def test_matching_agrees_with_wfdb():
    rng = np.random.default_rng(0)
    annotated = np.cumsum(rng.integers(350, 1200, 2000))
    kept = annotated[rng.random(2000) > 0.05]
    detected = np.unique([*(kept + rng.integers(-170, 170, len(kept))), *rng.choice(annotated, 80) + 200])
    theirs = compare_annotations(annotated, detected, 151)
    found, true = match(annotated / 1000, detected / 1000)
    assert (found.sum(), (~found).sum(), (~true).sum()) == (theirs.tp, theirs.fn, theirs.fp)


def test_fibrillation_and_the_first_five_minutes_can_be_left_out():
    annotations = labelled([10, 20, 310, 330], (315, "["), (325, "]"), (340, "["))
    comparison = Comparison.of(annotations, np.array([10, 15, 310, 320, 350]), 360)
    assert comparison.counts() == BeatCounts(found=2, missed=2, false=1)
    assert comparison.counts(300) == BeatCounts(found=1, missed=1, false=0)


def test_kinds_are_counted_as_ec57_counts_them():
    v, s = "ventricular", "supraventricular"
    pairs = [("V", v), ("E", v), ("V", "unknown"), ("V", None), ("N", v), ("A", v), (None, v), ("F", v)]
    pairs += [("Q", v), ("/", v), ("A", s), ("j", "normal"), ("F", s), ("Q", s), ("L", "normal")]
    pairs += [("/", "paced"), ("f", "paced"), ("N", "paced")]
    annotations = labelled([], *((t, symbol) for t, (symbol, _) in enumerate(pairs) if symbol))
    times, kinds = zip(*((t + 0.1, kind) for t, (_, kind) in enumerate(pairs) if kind), strict=True)
    comparison = Comparison.of(annotations, np.array(times), 20)
    counts = count_kinds(comparison, kinds)
    assert counts.of(v) == BeatCounts(found=2, missed=2, false=3)
    assert counts.of(s) == BeatCounts(found=1, missed=2, false=1)
    assert counts.of("supraventricular_premature") == BeatCounts(found=1, missed=1, false=1)
    assert counts.of("paced") == BeatCounts(found=1, missed=1, false=1)
    assert count_kinds(comparison, kinds, from_s=4.5).of(v) == BeatCounts(false=2)


def test_an_alarm_is_false_unless_the_annotations_give_it_too():
    annotations = labelled([*range(100), *range(106, 300), *np.arange(300, 320, 0.4), *range(320, 400)])
    pauses = [(103, 109), (200, 205)]
    counts = judged(
        annotations, asystole=pauses, pause=pauses, tachycardia=[(307, 325)], bradycardia=[(50, 60)]
    )
    assert counts.raised == {"asystole": 2, "pause": 2, "tachycardia": 1, "bradycardia": 1}
    assert counts.false == {"asystole": 1, "pause": 1, "bradycardia": 1}
    assert judged(annotations).missed == {"asystole": 1, "tachycardia": 1}
    assert judged(labelled([*np.arange(0, 100, 0.6), *np.arange(103, 400, 0.6)])).missed == {"pause": 1}


def test_ventricular_alarms_need_a_fast_run_a_label_or_enough_beats_in_a_minute():
    runs = {50: np.arange(5) * 0.5, 150: np.arange(4) * 0.5, 250: np.arange(12) * 0.7}
    beats = [t for t in range(400) if not any(at <= t <= at + run[-1] + 0.3 for at, run in runs.items())]
    ventricular = [(at + t, "V") for at, run in runs.items() for t in run]
    annotations = labelled(beats, *ventricular, (350.5, "(VT"), (352.5, "(N"))
    raised = {VT: [(52, 56), (152, 156), (253, 260), (352, 356)], "frequent_pvcs": [(55, 70), (258, 310)]}
    counts = judged(annotations, **raised)
    assert counts.false == {VT: 2, "frequent_pvcs": 1}
    assert (counts.due, counts.missed) == ({VT: 1, "frequent_pvcs": 1}, {})
    assert not judged(annotations, with_kinds=False, **raised).judged_ms.keys() & raised.keys()


def test_atrial_fibrillation_is_judged_only_where_rhythms_are_labelled():
    raised = {"atrial_fibrillation": [(50, 90), (220, 300)]}
    assert "atrial_fibrillation" not in judged(labelled(range(400)), **raised).judged_ms
    counts = judged(labelled(range(400), (0.5, "(N"), (200.5, "(AFIB")), **raised)
    assert counts.false == {"atrial_fibrillation": 1}


def test_an_episode_is_answered_only_within_ten_seconds():
    marks = [mark for start in (100, 200, 300) for mark in ((start, "["), (start + 50, "]"))]
    counts = judged(labelled(range(99), *marks), **{VF: [(105, 150), (311, 350)], VT: [(209, 250)]})
    assert (counts.vf_episodes, counts.vf_answered, counts.vf_answered_by_vf_alarm) == (3, 2, 1)
    assert not counts.false


def test_rhythm_labels_without_beats_judge_fibrillation_and_not_the_rate():
    annotations = labelled([], (0, "(N"), (100, "(VFL"), (120, "(VF"), (150, "(NOISE"), (300, "(VFIB"))
    counts = judged(annotations, **{VF: [(104, 150), (200, 210)], "tachycardia": [(20, 30)]})
    assert (counts.vf_episodes, counts.vf_answered, counts.false) == (2, 1, {VF: 1})


@pytest.mark.parametrize(
    ("comments", "raised", "outcome"),
    [
        ("#Bradycardia\r\n#True alarm", {"asystole": [(270, 284)]}, "TP"),
        ("# Asystole\n# True alarm", {"bradycardia": [(290, 330)], "asystole": [(310.5, 330)]}, "FN"),
        ("# Tachycardia\n# False alarm", {VF: [(310, 330)]}, "FP"),
        ("# Ventricular_Tachycardia\n# False alarm", {"tachycardia": [(0, 330)], VT: [(0, 283)]}, "TN"),
        ("# Ventricular_Flutter_Fib\n# True alarm", {VT: [(290, 330)]}, "FN"),
        ("# Asystole", {}, None),
    ],
)
def test_a_bedside_alarm_is_answered_by_its_own_or_a_graver_one_in_time(tmp_path, comments, raised, outcome):
    (tmp_path / "a1.hea").write_text(f"a1 0 250 82500\n{comments}\n")
    verdict = judge_bedside_alarm(tmp_path / "a1", raised, 330)
    assert (verdict and verdict.outcome) == outcome


def test_a_missed_true_alarm_weighs_five_times_in_the_challenge_score():
    cases = [(True, ("asystole",))] * 3 + [(True, ())] + [(False, ("asystole",))] * 2 + [(False, ())] * 6
    figures = challenge_figures(Verdict("asystole", true, False, active) for true, active in cases)
    assert (figures["true_raised_share"], figures["false_raised_share"]) == (0.75, 0.25)
    assert figures["score"] == 9 / 16


def test_variability_is_compared_with_that_of_the_normal_beats_alone():
    rr_ms = np.tile([780.0, 820.0], 40)
    times = np.cumsum(np.append(0, rr_ms)) / 1000
    annotations = labelled(times, (times[-1] + 0.4, "V"))
    published = [(times[-1] + 0.4, hrv(1.1 * rr_ms)), (times[-1], None), (times[5], None)]
    errors = score_variability(published, annotations, WindowSettings())
    assert (errors.rmssd, errors.sdnn, errors.unpublished) == (pytest.approx([0.1]), pytest.approx([0.1]), 1)


def test_variability_takes_the_labels_at_the_detected_times_and_leaves_out_af():
    rr_ms = np.tile([790.0, 810.0], 40)
    detected_s = np.cumsum(np.append(0, rr_ms)) / 1000
    published, coarse_s = [(detected_s[-1], hrv(rr_ms))], 0.8 * np.arange(81)
    assert score_variability(
        published, labelled(coarse_s), WindowSettings(), detected_s
    ).rmssd == pytest.approx([0])
    assert not score_variability(
        published, labelled(coarse_s, (60, "(AFIB")), WindowSettings(), detected_s
    ).rmssd
