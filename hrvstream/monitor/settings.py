"""The settings of one stream's analysis: the `[monitor]` table of the configuration file."""

import math
from collections.abc import Iterable
from typing import Any

from msgspec import UNSET, Struct, field, to_builtins
from msgspec.structs import asdict, force_setattr

from hrvstream.ecg.candidates import DETECTORS
from hrvstream.errors import InputError
from hrvstream.features.nonlinear_measures import DFA_SCALES
from hrvstream.monitor.alarm_table import ALARMS, AlarmLimits, AlarmName
from hrvstream.monitor.chunks import MAX_LEADS
from hrvstream.monitor.profiles import PROFILES, Profile


class _Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    def _within(self, low: float, high: float, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if not (math.isfinite(value) and low <= value <= high):
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {value:g}", "bad_setting")

    def _below(self, smaller: str, larger: str) -> None:
        low, high = getattr(self, smaller), getattr(self, larger)
        if low >= high:
            problem = f"{smaller} must be less than {larger}, but they are {low:g} and {high:g}"
            raise InputError(problem, "bad_setting")


def _check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if value not in list(choices):
        raise InputError(
            f"{name} must be one of {', '.join(choices)}, not {str(value)[:40]!r}", "bad_setting"
        )


class WindowSettings(_Section, frozen=True, kw_only=True):
    """The sliding window of RR intervals, which the per-beat features describe.

    It holds `size` intervals, and features are None with fewer than `min_intervals`. An interval outside
    `min_rr_ms` to `max_rr_ms` is left out, and a break of over `max_break_s` empties the window.
    """

    size: int = 300
    min_intervals: int = 30
    min_rr_ms: float = 200.0
    max_rr_ms: float = 3000.0
    max_break_s: float = 60.0

    def __post_init__(self) -> None:
        self._within(4, 10_000, "size")
        self._within(1, self.size, "min_intervals")
        self._within(100, 10_000, "min_rr_ms", "max_rr_ms")
        self._below("min_rr_ms", "max_rr_ms")
        self._within(0, 3600, "max_break_s")


class FeatureSettings(_Section, frozen=True, kw_only=True):
    """The SODP's two radii, the TVM's bins per axis, and the frequency-delay plot's length and delays.

    The functions in `hrvstream.features` take the same values: see docs/reference/features.md. With
    `nn_only`, the SODP, TVM and ADP are of NN intervals alone, as HRV is. Those four groups come with
    each `every_beats`th beat, or with none if that is 0. Unless it is 1, they also come with each `Window`.
    `dfa_scales` are the least and the most beats in a box of DFA α1.
    """

    ctm_radius_ms: float = 30.0
    d_radius_ms: float = 60.0
    tvm_bins: int = 5
    frequency_delay_window_s: int = 60
    max_same_delay: int = 32
    max_different_delay: int = 8
    delay_refresh_s: float = 300.0
    nn_only: bool = False
    every_beats: int = 1
    dfa_scales: tuple[int, int] = DFA_SCALES

    def __post_init__(self) -> None:
        scales = self.dfa_scales
        is_pair = isinstance(scales, tuple | list) and [type(one) for one in scales] == [int, int]
        if not (is_pair and 3 <= scales[0] < scales[1] <= 64):
            problem = "dfa_scales must be two whole numbers that rise, from 3 to 64, such as [4, 16]"
            raise InputError(problem, "bad_setting")
        force_setattr(self, "dfa_scales", tuple(scales))
        self._within(0.001, 10_000, "ctm_radius_ms", "d_radius_ms")
        self._within(1, 32, "tvm_bins")
        self._within(0, 10_000, "every_beats")
        self._within(10, 600, "frequency_delay_window_s")
        self._within(2, 128, "max_same_delay", "max_different_delay")
        self._within(10, 86_400, "delay_refresh_s")


class AlarmSettings(AlarmLimits, _Section, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The alarms' limits. docs/reference/alarms.md has the rule that each belongs to.

    A limit that is left out is that of the `profile` in `MonitorSettings`, and until then an adult's. The
    alarms named in `off` are not raised.

    A rate is the mean over its `*_beats` intervals, and its alarm clears `hysteresis_bpm` inside the limit.
    Until a stream has shown a heartbeat, a quiet line is `lead_off`, unless `asystole_before_first_beat`.
    """

    asystole_before_first_beat: bool = False
    off: tuple[AlarmName, ...] = ()
    _defaults: tuple[tuple[str, float], ...] = ()
    """Each limit that was left out, with the value that it got. Under `exercise` a given 140 bpm stands, and
    an adult's default of 140 does not. It is a field so as to outlast pickling and saving, and no setting."""

    def __post_init__(self) -> None:
        for name, value in PROFILES["adult"].items():
            if getattr(self, name) is UNSET:
                force_setattr(self, name, value)
                force_setattr(self, "_defaults", (*self._defaults, (name, value)))
        if isinstance(self.off, str):
            raise InputError("off must be a list of alarms' names", "bad_setting")
        for name in self.off:
            _check_choice("each name in off", name, ALARMS)
        force_setattr(self, "off", tuple(name for name in ALARMS if name in self.off))
        for kind in ALARMS.values():
            for limit in kind.limits:
                self._within(limit.least, limit.most, limit.setting)
        self._below("bradycardia_bpm", "tachycardia_bpm")
        self._within(0, 50, "hysteresis_bpm")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AlarmSettings) and self._in_force() == other._in_force()

    def __hash__(self) -> int:
        return hash(tuple(self._in_force().values()))

    def _in_force(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "_defaults"}

    def _given(self) -> dict[str, Any]:
        """A limit that `replace` has changed is among them."""
        return dict(item for item in self._in_force().items() if item not in self._defaults)

    def _under(self, profile: Profile) -> "AlarmSettings":
        given = self._given()
        defaults = {name: value for name, value in PROFILES[profile].items() if name not in given}
        return AlarmSettings(**given | defaults, _defaults=tuple(defaults.items()))


class MonitorSettings(_Section, frozen=True, kw_only=True):
    """Everything that shapes a `Monitor`'s events. A value out of range raises `InputError`.

    `detector` proposes the R-peaks: a method of NeuroKit2, or `network` to do without it. `max_leads` is how
    many leads are analysed. `mv_per_adc` gives the unit `adc` a size. `reorder_s` is how much signal is held
    while a missing chunk may still come. `profile` is `adult`, `paediatric`, `neonatal` or `exercise`, and
    gives the limits that `alarms` leaves out. docs/reference/configuration.md describes every field.

    >>> MonitorSettings(alarms=AlarmSettings(tachycardia_bpm=160)).alarms.bradycardia_bpm
    40.0
    >>> limits = MonitorSettings(profile="neonatal", alarms=AlarmSettings(tachycardia_bpm=190)).alarms
    >>> limits.bradycardia_bpm, limits.tachycardia_bpm
    (100.0, 190)
    """

    detector: str = "neurokit"
    mv_per_adc: float | None = None
    reorder_s: float = 2.0
    max_leads: int = 3
    window: WindowSettings = field(default_factory=WindowSettings)
    features: FeatureSettings = field(default_factory=FeatureSettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    profile: Profile = "adult"

    def __post_init__(self) -> None:
        _check_choice("detector", self.detector, DETECTORS)
        _check_choice("profile", self.profile, PROFILES)
        force_setattr(self, "alarms", self.alarms._under(self.profile))
        self._within(0, 30, "reorder_s")
        self._within(1, MAX_LEADS, "max_leads")
        if self.mv_per_adc is not None:
            self._within(1e-9, 1e3, "mv_per_adc")


def as_given(settings: MonitorSettings) -> dict[str, Any]:
    """As a table to lay others over. It leaves out the profile's limits, so that another profile can act."""
    return dict(to_builtins(settings), alarms=settings.alarms._given())


def with_defaults(table: Any) -> Any:
    """A `[monitor]` table with its profile's limits filled in, so that none is checked against an adult's.

    What is wrong with the table is left for its conversion to report.
    """
    if not (isinstance(table, dict) and isinstance(given := table.get("alarms"), dict)):
        return table
    limits = next((PROFILES[name] for name in PROFILES if name == table.get("profile")), {})
    defaults = {name: value for name, value in limits.items() if name not in given}
    return table | {"alarms": given | defaults | {"_defaults": tuple(defaults.items())}}
