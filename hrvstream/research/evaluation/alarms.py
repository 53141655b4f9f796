"""Which alarms were true, and how soon fibrillation was answered.

An alarm is true if the annotations, put through the same rule with the same limits, give that alarm within
`SLACK_S` of it. In annotated fibrillation, any of the three alarms that call for a resuscitation is true.
"""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from hrvstream.monitor import Alarm, AlarmSettings
from hrvstream.monitor.alarm_table import AlarmName
from hrvstream.monitor.alarms.rate import RateAlarm
from hrvstream.monitor.alarms.status import Board
from hrvstream.recordings import Annotations
from hrvstream.research.evaluation.beats import fibrillation_spans
from hrvstream.research.tally import Span, Tally

SLACK_S = 10.0
ANSWERED_S = 10.0
JUDGED: tuple[AlarmName, ...] = ("asystole", "ventricular_fibrillation", "tachycardia", "bradycardia")
ANSWERS = JUDGED[:3]


@dataclass(frozen=True, slots=True)
class AlarmCounts(Tally):
    raised: Counter[str] = field(default_factory=Counter)
    false: Counter[str] = field(default_factory=Counter)
    judged_s: float = 0.0
    vf_episodes: int = 0
    vf_answered: int = 0
    """By an alarm of ANSWERS that was active at some time in the episode's first ANSWERED_S."""
    vf_answered_by_vf_alarm: int = 0


def score_alarms(
    alarms: list[Alarm],
    annotations: Annotations | None,
    settings: AlarmSettings,
    start_t: float,
    duration_s: float,
) -> AlarmCounts:
    spans = _spans(alarms, start_t, duration_s)
    raised = Counter({name: len(of_name) for name, of_name in spans.items()})
    if annotations is None:
        return AlarmCounts(raised)
    episodes = fibrillation_spans(annotations, duration_s)
    truth = _annotated_alarms(annotations, episodes, settings, duration_s)
    false: Counter[str] = Counter()
    for name in JUDGED:
        causes = truth.get(name, []) + (episodes if name in ANSWERS else [])
        false[name] = sum(not _meets((a - SLACK_S, b + SLACK_S), causes) for a, b in spans.get(name, []))
    openings = [(start, start + ANSWERED_S) for start, _ in episodes]
    answers = [span for name in ANSWERS for span in spans.get(name, [])]
    return AlarmCounts(
        raised,
        +false,
        duration_s,
        len(episodes),
        sum(_meets(opening, answers) for opening in openings),
        sum(_meets(opening, spans.get("ventricular_fibrillation", [])) for opening in openings),
    )


def _annotated_alarms(
    annotations: Annotations, episodes: list[Span], settings: AlarmSettings, duration_s: float
) -> dict[str, list[Span]]:
    board, rate_alarms, pauses = Board("annotations"), RateAlarm.both(settings), []
    for interval in pairwise(annotations.beat_times_s.tolist()):
        before, t = interval
        broken = t == before or _meets(interval, episodes)
        if t - before >= settings.asystole_s and not broken:
            pauses.append(interval)
        for alarm in rate_alarms:
            if broken:
                alarm.interrupt(at_a_beat=True)
            else:
                alarm.observe(t, 1000 * (t - before), board)
    changes = [event for event in board.events if isinstance(event, Alarm)]
    return _spans(changes, 0.0, duration_s) | {"asystole": pauses}


def _spans(alarms: list[Alarm], start_t: float, duration_s: float) -> dict[str, list[Span]]:
    spans: dict[str, list[Span]] = {}
    for alarm in alarms:
        of_name, t = spans.setdefault(alarm.name, []), alarm.t - start_t
        of_name.append((t, duration_s) if alarm.active else (of_name.pop()[0], t))
    return spans


def _meets(span: Span, others: list[Span]) -> bool:
    return any(start <= span[1] and span[0] <= end for start, end in others)
