"""Every alarm that hrvstream can raise. The metrics, pages, alert rules and docs follow from this table, or
are checked against it. docs/architecture.md says how to add one.
"""

from typing import Literal, NamedTuple, cast

from msgspec import UNSET, Struct

Severity = Literal["critical", "warning", "technical"]
AlarmName = Literal[
    "asystole",
    "ventricular_fibrillation",
    "ventricular_tachycardia",
    "bradycardia",
    "tachycardia",
    "pause",
    "frequent_pvcs",
    "atrial_fibrillation",
    "lead_off",
    "poor_signal",
    "signal_lost",
]
_BY_PROFILE = cast(float, UNSET)  # `AlarmSettings` fills it in from `profiles`.


class AlarmLimits(Struct, frozen=True, kw_only=True):
    """The numbers among `AlarmSettings`, with their defaults."""

    asystole_s: float = _BY_PROFILE
    bradycardia_bpm: float = _BY_PROFILE
    bradycardia_beats: int = 4
    tachycardia_bpm: float = _BY_PROFILE
    tachycardia_beats: int = 8
    hysteresis_bpm: float = 5.0
    poor_signal_s: float = 5.0
    signal_lost_s: float = 10.0
    ventricular_tachycardia_bpm: float = _BY_PROFILE
    ventricular_tachycardia_beats: int = 5
    pause_s: float = _BY_PROFILE
    frequent_pvcs_per_min: float = 10.0


class Limit(NamedTuple):
    """The range of a field of `AlarmLimits`, and how the settings form words it."""

    setting: str
    least: float
    most: float
    label: str
    unit: str


class AlarmKind(NamedTuple):
    severity: Severity
    title: str
    """What a page or a notification calls it."""
    abbreviation: str | None = None
    """For where there is no room for the title."""
    limits: tuple[Limit, ...] = ()
    rule: str | None = None
    """Its `Rule` in `alarms/`, as `module:Class`. The alarms without one are of a heart or a signal that has
    stopped, or of the rhythm: the `Reporter` tells `arrest`, `signal` and `rhythm.af` of those itself."""


ALARMS: dict[AlarmName, AlarmKind] = {
    "asystole": AlarmKind("critical", "Asystole", limits=(Limit("asystole_s", 2, 60, "No beat for", "s"),)),
    "ventricular_fibrillation": AlarmKind("critical", "Ventricular fibrillation", "VF"),
    "ventricular_tachycardia": AlarmKind(
        "critical",
        "Ventricular tachycardia",
        "VT",
        limits=(
            Limit("ventricular_tachycardia_bpm", 40, 300, "Over", "bpm"),
            Limit("ventricular_tachycardia_beats", 3, 100, "For", "beats"),
        ),
        rule="ventricular:VentricularTachycardia",
    ),
    "bradycardia": AlarmKind(
        "critical",
        "Bradycardia",
        limits=(
            Limit("bradycardia_bpm", 10, 300, "Under", "bpm"),
            Limit("bradycardia_beats", 1, 300, "For", "beats"),
        ),
        rule="rate:Bradycardia",
    ),
    "tachycardia": AlarmKind(
        "critical",
        "Tachycardia",
        limits=(
            Limit("tachycardia_bpm", 10, 300, "Over", "bpm"),
            Limit("tachycardia_beats", 1, 300, "For", "beats"),
        ),
        rule="rate:Tachycardia",
    ),
    "pause": AlarmKind("warning", "Pause", limits=(Limit("pause_s", 1.5, 60, "No beat for", "s"),)),
    "frequent_pvcs": AlarmKind(
        "warning",
        "Frequent PVCs",
        limits=(Limit("frequent_pvcs_per_min", 1, 300, "Over", "a minute"),),
        rule="ventricular:FrequentPvcs",
    ),
    "atrial_fibrillation": AlarmKind("warning", "Atrial fibrillation", "AF"),
    "lead_off": AlarmKind("technical", "Lead off"),
    "poor_signal": AlarmKind(
        "technical", "Poor signal", limits=(Limit("poor_signal_s", 0.5, 86_400, "For", "s"),)
    ),
    "signal_lost": AlarmKind(
        "technical", "Signal lost", limits=(Limit("signal_lost_s", 0.5, 86_400, "No data for", "s"),)
    ),
}
"""The most urgent first."""

LETHAL: frozenset[AlarmName] = frozenset(("asystole", "ventricular_fibrillation", "ventricular_tachycardia"))
"""Only an ECG's beats clear these."""

SEVERITY: dict[AlarmName, Severity] = {name: kind.severity for name, kind in ALARMS.items()}
