"""Which alarms were true, which were missed, and how soon fibrillation was answered.

An alarm is true if the annotations give it, or allow it, within `SLACK_S`.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from hrvstream.research.evaluation.annotated_alarms import RESUSCITATION, AnnotatedAlarms
from hrvstream.research.spans import meets
from hrvstream.research.tally import Span, Tally

SLACK_S = 10.0
ANSWERED_S = 10.0


@dataclass(frozen=True, slots=True)
class AlarmCounts(Tally):
    raised: Counter[str] = field(default_factory=Counter)
    false: Counter[str] = field(default_factory=Counter)
    due: Counter[str] = field(default_factory=Counter)
    missed: Counter[str] = field(default_factory=Counter)
    judged_ms: Counter[str] = field(default_factory=Counter)
    """The length of the records whose annotations can judge each alarm."""
    vf_episodes: int = 0
    vf_answered: int = 0
    """By an alarm of RESUSCITATION that was active at some time in the episode's first ANSWERED_S."""
    vf_answered_by_vf_alarm: int = 0


def score_alarms(
    raised: Mapping[str, list[Span]], truth: AnnotatedAlarms | None, duration_s: float
) -> AlarmCounts:
    counts = AlarmCounts(Counter({name: len(spans) for name, spans in raised.items()}))
    if truth is None:
        return counts
    for name, due in truth.due.items():
        ours, causes = raised.get(name, []), due + truth.allowed.get(name, [])
        counts.false[name] = sum(not meets(span, causes, SLACK_S) for span in ours)
        counts.due[name] = len(due)
        counts.missed[name] = sum(not meets(span, ours, SLACK_S) for span in due)
        counts.judged_ms[name] = round(1000 * duration_s)
    openings = [(start, start + ANSWERED_S) for start, _ in truth.due.get("ventricular_fibrillation", [])]
    answers = [span for name in RESUSCITATION for span in raised.get(name, [])]
    return counts + AlarmCounts(
        vf_episodes=len(openings),
        vf_answered=sum(meets(opening, answers) for opening in openings),
        vf_answered_by_vf_alarm=sum(
            meets(opening, raised.get("ventricular_fibrillation", [])) for opening in openings
        ),
    )
