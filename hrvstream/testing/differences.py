"""How a second run of a stream differs from a first: what it has gained, lost and moved, and its values."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.research.evaluation.beats import MATCH_S, match
from hrvstream.testing.kept_events import KeptEvents, Table

Part = Literal["alarms", "states", "beats", "values"]
SAME_EPISODE_S = 10.0  # Two episodes that come no nearer than this are one lost and one gained.
SAME_WINDOW_S = 4.0
LISTED = 5
_DATED_S = 365 * 86_400
_ROUNDING = 1e-6


class Difference(NamedTuple):
    part: Part
    name: str
    """Of an alarm, a state or a value; or `beat` or `window`."""
    change: Literal["gained", "lost", "moved", "relabelled", "changed"]
    text: str


@dataclass(frozen=True, slots=True)
class Tolerances:
    time_s: float = 0.02
    values: Mapping[str, tuple[float, float]] = field(default_factory=lambda: {"": (0.0, 0.01)})
    """An amount and a share, by the name of a value or of its group. The empty name is for all others."""

    @classmethod
    def parse(cls, texts: Sequence[str], time_s: float) -> Self:
        """Each as `5%`, `hrv=5%` or `hr_bpm=2`."""
        if not 0 <= time_s < math.inf:
            raise InputError("--time-tolerance takes seconds, and no fewer than 0")
        values = dict(cls().values)
        for text in texts:
            name, _, amount = text.replace(" ", "").rpartition("=")
            try:
                number = float(amount.removesuffix("%"))
            except ValueError:
                number = math.nan
            if not 0 <= number < math.inf:
                raise InputError(f"--tolerance takes such as 5%, hrv=5% or hr_bpm=2, not {text!r}")
            values[name] = (0.0, number / 100) if amount.endswith("%") else (number, 0.0)
        return cls(time_s, values)

    def key_of(self, name: str) -> str:
        while name not in self.values:
            name = name.rpartition(".")[0]
        return name


class _Episode(NamedTuple):
    """Its start is -inf if it began before the run, and its end inf if it outlasts it."""

    start: float
    end: float
    onset: float = math.nan
    severity: object = None


class Comparison:
    """Times count from the first run's first event, or from 0 if it has no date.

    With `align`, the runs' first windows are taken to be at the same time, or else their first beats.
    """

    def __init__(self, a: KeptEvents, b: KeptEvents, tolerances: Tolerances, align: bool = False) -> None:
        self._a, self._b, self._tolerances = a, b, tolerances
        first_t = min(a.times or b.times, default=0.0)
        self.origin_t = first_t if first_t > _DATED_S else 0.0
        self._origins = self.origin_t, self.origin_t + (_offset_s(a, b) if align else 0.0)
        self.new_values: set[str] = set()
        """Those that only the second run's release has. They are no difference."""

    @property
    def is_apart(self) -> bool:
        """Whether one run is over before the other begins."""
        a, b = (np.array(run.times) - t for run, t in zip((self._a, self._b), self._origins, strict=True))
        return bool(len(a) and len(b) and (a.max() < b.min() or b.max() < a.min()))

    def differences(self, parts: Collection[Part]) -> list[Difference]:
        a, b, (a_t, b_t) = self._a, self._b, self._origins
        found = [
            *self._episodes("alarms", _alarms(a, a_t), _alarms(b, b_t), ("raised", "cleared")),
            *self._episodes("states", _states(a, a_t), _states(b, b_t), ("began", "ended")),
            *self._rows("beats", "beat", a.beats, b.beats, MATCH_S),
            *self._rows("values", "window", a.windows, b.windows, SAME_WINDOW_S),
        ]
        return [one for one in found if one.part in parts]

    def _episodes(
        self, part: Part, a: dict[str, list[_Episode]], b: dict[str, list[_Episode]], verbs: tuple[str, str]
    ) -> list[Difference]:
        found, within_s = [], max(SAME_EPISODE_S, self._tolerances.time_s)
        for name in sorted(a.keys() | b.keys()):
            for old, new in _paired(a.get(name, []), b.get(name, []), within_s):
                if old and new:
                    if text := self._moves(old, new, verbs):
                        found.append((old.start, Difference(part, name, "moved", text)))
                elif one := old or new:
                    text = f"{verbs[0]} {_when(one.start)}, {verbs[1]} {_when(one.end)}"
                    text = text.replace(f"{verbs[1]} never", f"never {verbs[1]}")
                    found.append((one.start, Difference(part, name, "lost" if old else "gained", text)))
        return [difference for _, difference in sorted(found)]

    def _moves(self, old: _Episode, new: _Episode, verbs: tuple[str, str]) -> str:
        moves = []
        for verb, was, now in zip((*verbs, "onset"), old[:3], new[:3], strict=True):
            if abs(now - was) > self._tolerances.time_s + _ROUNDING:
                by = f" ({now - was:+.2f} s)" if math.isfinite(now - was) else ""
                moves.append(f"{verb} {_when(was)}, now {_when(now)}{by}")
        if old.severity != new.severity:
            moves.append(f"it was {old.severity!r}, and is now {new.severity!r}")
        if moves and not moves[0].startswith(verbs[0]):
            moves.insert(0, f"{verbs[0]} {_when(old.start)} as before")
        return "; ".join(moves)

    def _rows(self, part: Part, name: str, a: Table, b: Table, within_s: float) -> Iterator[Difference]:
        (a_s, a_rows), (b_s, b_rows) = map(_in_order, (a, b), self._origins)
        kept, known = match(a_s, b_s, max(within_s, self._tolerances.time_s))
        if not known.all():
            yield Difference(part, name, "gained", _listed(b_s[~known]))
        if not kept.all():
            yield Difference(part, name, "lost", _listed(a_s[~kept]))
        if part != "values" and not kept.any() and len(a_s) + len(b_s):
            change: Literal["lost", "gained"] = "lost" if len(a_s) else "gained"
            yield Difference("values", f"{name} values", change, f"the runs have no {name} in common")
        by_s, at_s = np.abs(b_s[known] - a_s[kept]), a_s[kept]
        if (moved := by_s > self._tolerances.time_s + _ROUNDING).any():
            yield Difference(part, name, "moved", f"{_listed(at_s[moved])}; by up to {by_s.max():.3f} s")
        values = sorted(a.names | b.names, key=lambda value: (value != "kind", "." in value, value))
        for value in values if kept.any() else ():
            if not a.knows(value):
                self.new_values.add(value)
            elif not b.knows(value):
                yield Difference("values", f"{name} {value}", "lost", "the second run has no such field")
            elif value in a.words or value in b.words:
                old, new = _as_text(a, value)[a_rows[kept]], _as_text(b, value)[b_rows[known]]
                if (text := _changed_words(old, new, at_s)) and value == "kind":
                    yield Difference(part, name, "relabelled", text)
                elif text:
                    yield Difference("values", f"{name} {value}", "changed", text)
            else:
                amount, share = self._tolerances.values[self._tolerances.key_of(value)]
                was, now = a.column(value)[a_rows[kept]], b.column(value)[b_rows[known]]
                if text := _changed_numbers(was, now, at_s, amount + share * np.abs(was)):
                    yield Difference("values", f"{name} {value}", "changed", text)


def _offset_s(a: KeptEvents, b: KeptEvents) -> float:
    """A capture may begin with retained alarms and states, which are older."""
    for old, new in ((a.windows.rows, b.windows.rows), (a.beats.rows, b.beats.rows), (a.times, b.times)):
        if old and new:
            return min(new) - min(old)
    return 0.0


def _alarms(run: KeptEvents, origin_t: float) -> dict[str, list[_Episode]]:
    episodes: dict[str, list[_Episode]] = {}
    for (t, name, active), event in sorted(run.alarms.items(), key=lambda item: item[0][0]):
        own, onset = episodes.setdefault(name, []), event.get("onset")
        is_standing = bool(own) and own[-1].end == math.inf
        if active and not is_standing:
            onset_s = onset - origin_t if isinstance(onset, int | float) else math.nan
            own.append(_Episode(t - origin_t, math.inf, onset_s, event.get("severity")))
        elif not active and is_standing:
            own[-1] = own[-1]._replace(end=t - origin_t)
        elif not active and not own:
            own.append(_Episode(-math.inf, t - origin_t, severity=event.get("severity")))
    return episodes


def _states(run: KeptEvents, origin_t: float) -> dict[str, list[_Episode]]:
    """`ok` is the time that the others leave."""
    episodes: dict[str, list[_Episode]] = {}
    changes = [*sorted(run.states, key=lambda change: change[0]), (math.inf, "")]
    for (t, state), (end_t, _) in pairwise(changes):
        if state != "ok":
            episodes.setdefault(state, []).append(_Episode(t - origin_t, end_t - origin_t))
    return episodes


def _paired(
    a: list[_Episode], b: list[_Episode], within_s: float
) -> list[tuple[_Episode | None, _Episode | None]]:
    """Those that overlap before those that only come near, and then by how close their starts are."""
    starts, ends, candidates = [one.start for one in b], [one.end for one in b], []
    for i, old in enumerate(a):
        for j in range(bisect_left(ends, old.start - within_s), bisect_right(starts, old.end + within_s)):
            is_apart = b[j].start > old.end or old.start > b[j].end
            candidates.append(
                (is_apart, 0.0 if b[j].start == old.start else abs(b[j].start - old.start), i, j)
            )
    old_left, new_left = dict(enumerate(a)), dict(enumerate(b))
    pairs: list[tuple[_Episode | None, _Episode | None]] = []
    for *_, i, j in sorted(candidates):
        if i in old_left and j in new_left:
            pairs.append((old_left.pop(i), new_left.pop(j)))
    return [*pairs, *((one, None) for one in old_left.values()), *((None, one) for one in new_left.values())]


def _in_order(table: Table, origin_t: float) -> tuple[Floats, NDArray[np.intp]]:
    times_s = np.array(list(table.rows), np.float64) - origin_t
    rows = np.argsort(times_s)
    return times_s[rows], rows


def _as_text(table: Table, name: str) -> NDArray[np.object_]:
    words = table.words.get(name)
    values = table.column(name).tolist()
    return np.array(["null" if v != v else words[int(v)] if words else f"{v:g}" for v in values], object)


def _changed_words(old: NDArray[np.object_], new: NDArray[np.object_], at_s: Floats) -> str:
    if not (changed := old != new).any():
        return ""
    counts = Counter(zip(old[changed], new[changed], strict=True))
    ways = [f"{count:,} from {was} to {now}" for (was, now), count in counts.most_common(LISTED)]
    return f"{_listed(at_s[changed])}; {', '.join(ways)}{', …' * (len(counts) > LISTED)}"


def _changed_numbers(old: Floats, new: Floats, at_s: Floats, allowed: Floats) -> str:
    with np.errstate(over="ignore"):
        by, said = np.abs(new - old), []
    if (beyond := by > allowed + 1e-9 * np.abs(old)).any():
        worst = int(np.argmax(np.where(beyond, by, -1)))
        most = f"most at {at_s[worst]:.2f} s, from {old[worst]:.6g} to {new[worst]:.6g}"
        said.append(f"{beyond.sum():,} of {len(old):,}, {most}")
    for was, now, what in ((old, new, "a number to null"), (new, old, "null to a number")):
        if (gone := np.isnan(now) & ~np.isnan(was)).any():
            said.append(f"{gone.sum():,} from {what}, first at {at_s[gone][0]:.2f} s")
    return "; ".join(said)


def _listed(times_s: Floats) -> str:
    shown = ", ".join(f"{t:.2f}" for t in times_s[:LISTED])
    return f"{len(times_s):,}, at {shown}{', …' * (len(times_s) > LISTED)} s"


def _when(at_s: float) -> str:
    return {math.inf: "never", -math.inf: "before the run"}.get(at_s) or f"at {at_s:.2f} s"
