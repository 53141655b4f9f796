"""How a run's alarms fare against what is known: annotations, a bedside alarm's label, or a case."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from hrvstream.monitor import AlarmSettings
from hrvstream.monitor.alarm_table import ALARMS, AlarmName
from hrvstream.research.evaluation.alarms import SLACK_S
from hrvstream.research.evaluation.annotated_alarms import AnnotatedAlarms
from hrvstream.research.evaluation.challenge_2015 import ANSWERED_BY, COUNTED_S, SHORT_S, Verdict
from hrvstream.research.spans import meets
from hrvstream.research.tally import Span, Tally
from hrvstream.testing.expectations import ExpectAlarm, Expectation, ExpectNoAlarm

Raised = Mapping[str, list[Span]]


@dataclass(frozen=True, slots=True)
class Score(Tally):
    """Each count is by the alarm's name."""

    duration_s: float = 0.0
    raised: Counter[str] = field(default_factory=Counter)
    judged: Counter[str] = field(default_factory=Counter)
    """In how many sources anything is known of it."""
    true: Counter[str] = field(default_factory=Counter)
    false: Counter[str] = field(default_factory=Counter)
    delays_s: tuple[tuple[str, float], ...] = ()
    """Of each true one that was raised. The other true ones were lost."""
    passed: tuple[str, ...] = ()
    failed: tuple[tuple[str, str], ...] = ()
    """The names of cases, and what happened instead."""


def counted(raised: Raised, duration_s: float) -> Score:
    return Score(duration_s, Counter({name: len(spans) for name, spans in raised.items()}))


def by_annotations(
    raised: Raised,
    present: AlarmSettings,
    varied: AlarmSettings,
    truth: Callable[[AlarmSettings], AnnotatedAlarms],
) -> Score:
    """What is true is fixed by the `present` limits: if it moved with the limit, nothing could be lost.

    But a rate over a lower limit is no false alarm, so a false one must be false by its `varied` limits too.
    """
    score = Score(judged=Counter(truth(present).due.keys()))
    for name, due in truth(present).due.items():
        ours = raised.get(name, [])
        false = _unexplained(ours, name, truth(present))
        if false and any(
            getattr(present, one.setting) != getattr(varied, one.setting) for one in ALARMS[name].limits
        ):
            false = _unexplained(false, name, truth(varied))
        score += _true(name, [_delay_s(span, ours, SLACK_S) for span in due])
        score.false[name] = len(false)
    return score


def by_bedside_alarm(raised: Raised, verdict: Verdict) -> Score:
    """The delay counts from that alarm, since the onset is not marked. It is under 0 if ours was sooner."""
    score = Score(judged=Counter([verdict.type]))
    if not verdict.true:
        return score + Score(false=Counter({verdict.type: int(verdict.raised)}))
    delay_s = _delay_s(
        COUNTED_S, [span for name in ANSWERED_BY[verdict.type] for span in raised.get(name, [])]
    )
    return score + _true(verdict.type, [None if delay_s is None else COUNTED_S[0] + delay_s - SHORT_S])


def by_expectations(raised: Raised, expectations: Iterable[Expectation]) -> Score:
    score = Score()
    for one in expectations:
        if isinstance(one, ExpectAlarm):
            from_s, to_s = max(0.0, one.span[0]), one.span[1]
            delays_s = [t - from_s for t, _ in raised.get(one.alarm, []) if one.span[0] <= t <= to_s]
            score += _true(one.alarm, [min(delays_s, default=None)]) + Score(judged=Counter([one.alarm]))
        elif isinstance(one, ExpectNoAlarm):
            left = sum(meets(span, [one.span]) for span in raised.get(one.no_alarm, []))
            score += Score(judged=Counter([one.no_alarm]), false=Counter({one.no_alarm: left}))
    return score


def _unexplained(ours: list[Span], name: AlarmName, truth: AnnotatedAlarms) -> list[Span]:
    causes = truth.due.get(name, []) + truth.allowed.get(name, [])
    return [span for span in ours if not meets(span, causes, SLACK_S)]


def _delay_s(due: Span, ours: Iterable[Span], slack_s: float = 0.0) -> float | None:
    """It is 0 for an alarm that already stood, and None if there was none."""
    within = (start for start, end in ours if start <= due[1] + slack_s and end >= due[0] - slack_s)
    return min((max(0.0, start - due[0]) for start in within), default=None)


def _true(name: str, delays_s: Sequence[float | None]) -> Score:
    caught = tuple((name, one) for one in delays_s if one is not None)
    return Score(true=Counter({name: len(delays_s)}), delays_s=caught)
