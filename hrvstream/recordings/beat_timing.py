"""RR intervals against the times that a file gives with them: their unit, the gaps, and any disagreement.

A time is never early, but a phone's may be a second or two late. So times place no beat. They only show
where intervals are missing, by a jump in their lateness that is not made up afterwards.
"""

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats, Ints
from hrvstream.errors import InputError

MAX_INTERVALS = 5_000_000  # Over a month. They are held in memory.
_SHORTEST_BEAT_S = 0.2
_LATE_S = 2.0  # A strap reports once a second, and a phone may be a second late in noting it.
_CATCH_UP = 8  # Times
_LARGEST_PACKET = 4  # Intervals in one second
_DRIFT = 0.01  # Far more than any two clocks differ by, and less than 1,024 differs from 1,000
_LONG_SPAN = 120  # Times. Over so many, a second of lateness is lost in `_DRIFT`.


def steady_ratio(values: Floats, stamps: Floats) -> tuple[float, bool] | None:
    """How much the intervals add up to for each unit of the times, if that is the same all along.

    The flag says that this holds from beat to beat, and not only over minutes.
    """
    last = _last_of_each_time(stamps)
    sums, stamps = np.nancumsum(values)[last], stamps[last]
    steps = np.diff(stamps)
    if len(steps) < 8 or (len(last) == len(values) and np.ptp(steps) < 0.01 * np.median(steps)):
        return None  # Rows that come by the clock, with one value each, are not one for each beat.
    for span, share in ((1, 0.5), (min(_LONG_SPAN, len(steps) // 2), 0.75)):
        counted, elapsed = sums[span:] - sums[:-span], stamps[span:] - stamps[:-span]
        ratios = counted / elapsed
        close = np.abs(ratios / np.median(ratios) - 1) < (_DRIFT / 2 if span == 1 else _DRIFT)
        if close.mean() >= share and np.median(ratios) > 0:
            return float(counted[close].sum() / elapsed[close].sum()), span == 1
    return None


def place_intervals(
    rr_ms: Floats, stamps_s: Floats | None, notes: list[str], flagged: Bools | None = None
) -> tuple[Floats, Floats, float | None]:
    """The usable intervals, when each ended from the start, and the start by the file's times.

    NaN is an interval that could not be read. Neither that nor a `flagged` one is joined over.
    """
    if len(rr_ms) > MAX_INTERVALS:
        raise InputError(f"it holds over {MAX_INTERVALS:,} intervals; split it")
    usable = np.isfinite(rr_ms) if flagged is None else np.isfinite(rr_ms) & ~flagged
    if not usable.any():
        raise InputError("it holds no RR intervals")
    if stamps_s is None or usable.sum() < 2:
        lengths_ms = np.where(rr_ms > 0, rr_ms, np.median(rr_ms[usable])).clip(min=1000 * _SHORTEST_BEAT_S)
        return rr_ms[usable], np.cumsum(np.where(usable, rr_ms, lengths_ms))[usable] / 1000, None
    broken = np.diff(np.flatnonzero(usable), prepend=np.argmax(usable) - 1) > 1
    rr_ms, stamps_s = rr_ms[usable], _as_ends(stamps_s[usable], rr_ms[usable] / 1000)
    if (repeated := _repeated(rr_ms, stamps_s)).any():
        notes.append(f"intervals that were written twice, left out: {int(repeated.sum()):,}")
        broken = np.diff(np.cumsum(broken)[~repeated], prepend=0) > 0
        rr_ms, stamps_s = rr_ms[~repeated], stamps_s[~repeated]
    ends_s = np.cumsum(rr_ms) / 1000
    gaps_s = _gaps_s(stamps_s, ends_s, notes)
    gaps_s[broken] = np.maximum(gaps_s[broken], _SHORTEST_BEAT_S)
    ends_s += gaps_s.cumsum()
    _compare(stamps_s, ends_s, notes)
    return rr_ms, ends_s, float(stamps_s[0] - ends_s[0])


def _last_of_each_time(stamps: Floats) -> Ints:
    """The intervals of one packet share a time, which is nearest to the end of the last."""
    return np.flatnonzero(np.diff(stamps, append=np.inf) != 0)


def _as_ends(stamps_s: Floats, rr_s: Floats) -> Floats:
    """Some files give the time at which each interval begins."""
    steps = np.diff(stamps_s)
    as_starts, as_ends = (np.quantile(np.abs(steps - one), 0.4) for one in (rr_s[:-1], rr_s[1:]))
    return stamps_s + rr_s if as_starts < as_ends / 3 and len(steps) >= 8 else stamps_s


def _repeated(rr_ms: Floats, stamps_s: Floats) -> Bools:
    """The intervals that an app wrote twice, with the same time.

    A heart repeats an interval too. So none is taken for a copy unless there are more intervals than the
    times have room for, and without the copies there are just enough.
    """
    repeated = np.zeros(len(rr_ms), dtype=np.bool_)
    for lag in range(1, _LARGEST_PACKET + 1):
        repeated[lag:] |= (stamps_s[lag:] == stamps_s[:-lag]) & (rr_ms[lag:] == rr_ms[:-lag])
    steps_s = np.diff(stamps_s)
    if repeated.any() and steps_s.any() and np.median(steps_s[steps_s != 0]) <= _LATE_S:
        # Long silences are left out of the count, as they would make room.
        heard = np.abs(steps_s) <= 2 * _LATE_S
        elapsed_s, lengths_s = steps_s[heard].sum(), rr_ms[1:] / 1000
        slack_s = _DRIFT * elapsed_s + _LATE_S
        written_s, once_s = lengths_s[heard].sum(), lengths_s[heard & ~repeated[1:]].sum()
        if written_s > elapsed_s + slack_s and abs(once_s - elapsed_s) < slack_s:
            return repeated
    return np.zeros_like(repeated)


def _gaps_s(stamps_s: Floats, ends_s: Floats, notes: list[str]) -> Floats:
    """The silence before each interval."""
    last = _last_of_each_time(stamps_s)
    if len(last) < len(stamps_s) / 4:  # With times so coarse, the file may end long before its last one.
        last = last[:-1]
    lateness_s, gaps_s = (stamps_s - ends_s)[last], np.zeros(len(ends_s))
    jumps = np.diff(lateness_s)
    if not len(jumps):
        return gaps_s
    # Lost beats only ever make times later, so the jumps back, and the smallest, show the jitter alone.
    jitter_s = max(-2 * np.quantile(jumps, 0.02), 10 * np.quantile(np.abs(jumps), 0.25))
    least_s, since = np.clip(jitter_s, _SHORTEST_BEAT_S, _LATE_S), 0
    for index in (np.flatnonzero((jumps > least_s / 2) | (jumps < -2 * _LATE_S)) + 1).tolist():
        before = lateness_s[max(since, index - _CATCH_UP) : index]
        shift_s = lateness_s[index : index + _CATCH_UP].min() - before.min()
        restarted = shift_s < -2 * _LATE_S and stamps_s[last[index]] < stamps_s[last[index - 1]]
        # The file may end within its last shared time, which then only seems late.
        unfinished = index == len(jumps) and len(last) < len(stamps_s)
        if shift_s > (_LATE_S if unfinished else least_s) or restarted:
            # How long a clock that restarted was off is unknown.
            gaps_s[last[index - 1] + 1], since = _LATE_S if restarted else shift_s, index
    if since:
        notes.append(f"gaps in its times: {np.count_nonzero(gaps_s):,}")
    return gaps_s


def _compare(stamps_s: Floats, ends_s: Floats, notes: list[str]) -> None:
    steps, lengths = np.diff(stamps_s), np.diff(ends_s)
    passed_s = np.where(steps < -_LATE_S, lengths, steps)
    elapsed_s, counted_s = passed_s.sum(), lengths.sum()
    sums = f"its intervals add up to {counted_s:.0f} s while its times span {elapsed_s:.0f} s"
    if counted_s > 1.1 * elapsed_s + 60 * _LATE_S or 0 < 3 * elapsed_s + _LATE_S < counted_s:
        raise InputError(f"{sums}, so its rows are not one for each beat")
    resolution_s = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    # The first times may lag, while a backlog is written out, so each end is judged by its promptest time.
    lateness_s = np.r_[0, np.cumsum(passed_s - lengths)][_last_of_each_time(stamps_s)]
    few = np.clip(len(lateness_s) // 8, 1, _CATCH_UP)
    drift_s = lateness_s[-few:].min() - lateness_s[:few].min()
    if abs(drift_s) > _DRIFT * elapsed_s + max(_LATE_S, resolution_s):
        notes.append(
            f"{sums}: beats are missing or repeated, or a unit is off, and variability will be wrong"
        )
