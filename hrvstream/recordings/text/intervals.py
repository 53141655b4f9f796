"""The unit of a column of RR intervals, or of a column that says where the beats are."""

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.recordings.beat_timing import steady_ratio
from hrvstream.recordings.recording import RoutineNote
from hrvstream.units import PER_SECOND, ticks_per_second

# The median interval of a whole recording: from 240 down to 20 beats a minute.
_MEDIAN_RANGE_S = (0.25, 3.0)
_STATED_RANGE_S = (0.1, 10.0)  # The same where the unit is not in doubt
# Bluetooth and ANT count in 1/1024 s, which some apps divide by 1,000 as if it were ms. Hexoskin has 1/256.
_BINARY_TICKS = (1024.0, 512.0, 256.0, 128.0, 1.024)
_SAME_UNIT = 0.006


def unit_by_size(values: Floats) -> float | None:
    """Counts per second, 1 or 1,000, at which these would be a heart's intervals."""
    return next((per_second for per_second in (1.0, 1000.0) if like_intervals(values, per_second)), None)


def like_intervals(values: Floats, per_second: float) -> bool:
    positive = values[values > 0]
    low, high = _MEDIAN_RANGE_S
    return bool(
        len(positive) and np.mean(values < 0) <= 0.02 and low <= np.median(positive) / per_second <= high
    )


def wanted_unit(unit: str | None) -> float | None:
    """--unit, as counts per second."""
    per_second = None if unit is None else ticks_per_second(unit)
    if unit is not None and per_second is None:
        raise InputError(
            f"--unit {unit!r} is not a unit of RR intervals: use ms, s, or a fraction such as 1/1024s",
            "unknown_unit",
        )
    return per_second


def unit_name(per_second: float) -> str:
    names = {count: name for name, count in PER_SECOND.items()} | {1 / 60: "min", 1 / 3600: "h"}
    return names.get(per_second, f"1/{per_second:g} s")


def follows_clock(values: Floats, stamps: Floats) -> bool:
    """Whether the values add up to the clock, in any unit, as only intervals do."""
    size = min(len(values), len(stamps))
    steps, intervals = np.diff(stamps[:size]), values[1:size]
    if size < 4 or not np.ptp(intervals) or np.median(intervals) <= 0 or np.mean(steps) <= 0:
        return False
    ratio = 1000 ** np.round(np.log(np.mean(steps) / np.median(intervals)) / np.log(1000))
    return bool(
        abs(np.median(steps) / np.median(intervals) / ratio - 1) < 0.5
        and np.ptp(steps) > 0.02 * np.mean(steps)
    )


def binary_ticks(values: Floats, stamps: Floats, stamps_per_second: float | None) -> float | None:
    """Counts per second, where the times show that the intervals are in 1/1024 s or the like."""
    if steady := steady_ratio(values, stamps):
        for scale in (stamps_per_second,) if stamps_per_second else PER_SECOND.values():
            for ticks in _BINARY_TICKS:
                if abs(steady[0] * scale / ticks - 1) < _SAME_UNIT and like_intervals(values, ticks):
                    return ticks
    return None


def intervals_ms(
    values: Floats, stated: float | None, wanted: str | None, notes: list[str], shown: float | None = None
) -> Floats:
    """`stated` by the file and `shown` by its times are counts per second. `wanted` is --unit."""
    positive = values[values > 0]
    if not len(positive):
        raise InputError("it holds no RR intervals")
    if per_second := wanted_unit(wanted):
        reason = "" if shown in (None, per_second) else f", by --unit, though its times show 1/{shown:g} s"
    elif shown and shown != stated:
        per_second, reason = (
            shown,
            ", by its times" + (f", though it says {unit_name(stated)}" if stated else ""),
        )
    else:
        per_second, reason = stated or unit_by_size(values), "" if stated else ", by their size"
    median = float(np.median(positive))
    low, high = _STATED_RANGE_S
    if per_second is None or not low <= median / per_second <= high:
        raise InputError(
            f"its intervals are typically {median:g}, which is no heartbeat's length in "
            f"{unit_name(per_second) if per_second else 's or ms'}. If they are intervals, pass the "
            "--unit that their maker gives: ms, s, or a fraction such as 1/256s"
        )
    note = f"intervals in {unit_name(per_second)}{reason}"
    disputed = shown is not None and (wanted_unit(wanted) or stated or shown) != shown
    notes.append(note if disputed else RoutineNote(note))
    return np.round(values * (1000 / per_second), 6)


def stamp_scale(stamps: Floats, rr_ms: Floats) -> float:
    """The unit of stamps that state none, as counts per second: the one that fits the intervals best."""
    steady = steady_ratio(rr_ms / 1000, stamps)
    ratio = 1 / steady[0] if steady else max(float(np.ptp(stamps)), 1e-9) / float(np.nansum(rr_ms) / 1000)
    usual = min(PER_SECOND.values(), key=lambda count: abs(np.log(ratio / count)))
    # Stamps that follow every beat exactly, in no usual unit, are sample numbers.
    return ratio if steady and steady[1] and abs(np.log(ratio / usual)) > 0.2 else usual
