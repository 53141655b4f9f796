"""The records of the PhysioNet/CinC Challenge 2015 (Clifford et al., Computing in Cardiology 42, 2015).

In each, a bedside monitor alarmed at 300 s. The header's comments name the alarm, and say whether experts
found it true. Short records end at the alarm; long ones go on for 30 s.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from hrvstream.monitor.alarm_table import AlarmName
from hrvstream.recordings.wfdb_record import header_path
from hrvstream.research.spans import meets
from hrvstream.research.tally import Span, share

COUNTED_S = (284.0, 310.0)
SHORT_S = 300.0
MISSED_WEIGHT = 5

ANSWERED_BY: dict[AlarmName, tuple[AlarmName, ...]] = {
    "asystole": ("asystole",),
    "bradycardia": ("bradycardia", "asystole"),
    "tachycardia": ("tachycardia", "ventricular_tachycardia", "ventricular_fibrillation"),
    "ventricular_tachycardia": ("ventricular_tachycardia", "ventricular_fibrillation"),
    "ventricular_fibrillation": ("ventricular_fibrillation",),
}
_TYPES: dict[str, AlarmName] = {name: name for name in ANSWERED_BY}
_TYPES["ventricular_flutter_fib"] = "ventricular_fibrillation"


@dataclass(frozen=True, slots=True)
class Verdict:
    type: AlarmName
    """The bedside monitor's alarm."""
    true: bool
    long: bool
    active: tuple[str, ...]
    """All our alarms that were active within COUNTED_S."""

    @property
    def raised(self) -> bool:
        return any(name in self.active for name in ANSWERED_BY[self.type])

    @property
    def outcome(self) -> str:
        return ("TP" if self.raised else "FN") if self.true else ("FP" if self.raised else "TN")


def judge_bedside_alarm(record: Path, raised: Mapping[str, list[Span]], duration_s: float) -> Verdict | None:
    """None for a record whose header tells of no such alarm."""
    lines = header_path(record).read_text("latin-1").lower().splitlines()
    comments = {line.strip("# \t") for line in lines if line.lstrip().startswith("#")}
    types, truths = comments & _TYPES.keys(), comments & {"true alarm", "false alarm"}
    if len(types) != 1 or len(truths) != 1:
        return None
    active = tuple(name for name, spans in raised.items() if meets(COUNTED_S, spans))
    return Verdict(_TYPES[types.pop()], "true alarm" in truths, duration_s > SHORT_S + 1, active)


def challenge_figures(verdicts: Iterable[Verdict]) -> dict[str, float | None]:
    outcomes = Counter(verdict.outcome for verdict in verdicts)
    tp, fn, fp, tn = (outcomes[outcome] for outcome in ("TP", "FN", "FP", "TN"))
    return {
        "true": tp + fn,
        "true_raised": tp,
        "true_raised_share": share(tp, tp + fn),
        "false": fp + tn,
        "false_raised": fp,
        "false_raised_share": share(fp, fp + tn),
        "score": share(tp + tn, tp + tn + fp + MISSED_WEIGHT * fn),
    }
