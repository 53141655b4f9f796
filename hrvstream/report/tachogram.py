"""Every interval of a recording, with the last word on each, and the measures that need them all."""

import math
from array import array
from collections import Counter

import numpy as np
from msgspec.structs import replace

from hrvstream.compiled.arrays import Floats
from hrvstream.features import Hrv, Turbulence, deceleration_capacity, heart_rate_turbulence, hrv
from hrvstream.features.time_domain import Withheld
from hrvstream.monitor import Beat, Event, Window
from hrvstream.monitor.events import IntervalKind
from hrvstream.monitor.rhythm.af import NOTICED_AFTER_S
from hrvstream.monitor.rhythm.groups import has_enough_pairs

WITHHELD_BECAUSE = {
    "af": "it has no meaning in AF",
    "paced": "the heart is paced",
    "few_normal_beats": "too few beats are normal",
    "doubtful_beats": "too many beats might be either normal or ectopic",
}
LEAST_NN = 8  # Ten seconds of a slow heart.
LEAST_NN_FOR_CAPACITY = 30  # As for the nonlinear measures.
ENOUGH_NN = 300  # A window's worth has a variability of its own, however much of the rest is AF or paced.
_SYMBOLS = {"normal": "N", "ventricular": "V"}
_ENDS_IN_SINUS_BEAT = ("nn", "after_ectopic")


class Tachogram:
    """Each array has a place for every interval, and one for every break between them."""

    def __init__(self) -> None:
        self._ends_t, self._rr_ms = array("d"), array("d")
        self._kinds: list[IntervalKind | None] = []
        """None at a break, and where it is not NN and no later beat has said why."""
        self._symbols: list[str] = []
        self._withheld: Counter[Withheld | None] = Counter()
        """Of the live HRV, in each event that gave it."""

    def add(self, event: Event) -> None:
        if isinstance(event, Beat | Window) and event.hrv:
            self._withheld[event.hrv.withheld] += 1
        if isinstance(event, Beat):
            self._add_beat(event)
        elif isinstance(event, Window) and event.rhythm.label == "af":
            for at in reversed(range(len(self._kinds))):
                if abs(event.t - self._ends_t[at]) > NOTICED_AFTER_S:
                    break
                self._kinds[at], self._symbols[at] = "af", "?"

    @property
    def ends_t(self) -> Floats:
        return np.array(self._ends_t)

    @property
    def kinds(self) -> Counter[IntervalKind | None]:
        """How many intervals there are of each."""
        return Counter(kind for kind, ms in zip(self._kinds, self._rr_ms, strict=True) if not math.isnan(ms))

    def rr_ms(self, nn_only: bool = False) -> Floats:
        """NaN at a break; and with `nn_only`, for each interval that is not NN."""
        rr_ms = np.array(self._rr_ms)
        return np.where([kind == "nn" for kind in self._kinds], rr_ms, np.nan) if nn_only else rr_ms

    def hrv(self) -> Hrv | None:
        """None if there are no intervals."""
        kinds, nn_ms = self.kinds, self.rr_ms(nn_only=True)
        total, nn, af, paced = kinds.total(), kinds["nn"], kinds["af"], kinds["paced"]
        if not total:
            return None
        withheld: Withheld
        if af + paced > total / 2 and nn < ENOUGH_NN:
            withheld = "af" if af >= paced else "paced"
        elif nn < LEAST_NN or not has_enough_pairs(int(np.isfinite(np.diff(nn_ms)).sum()), total):
            withheld = "few_normal_beats"
        elif self._withheld["doubtful_beats"] > self._withheld[None]:
            withheld = "doubtful_beats"
        else:
            return replace(hrv(nn_ms), nn_share=nn / total)
        return Hrv(None, None, None, None, None, None, nn / total, withheld)

    def deceleration_capacity_ms(self) -> float | None:
        is_enough = self._kinds.count("nn") >= LEAST_NN_FOR_CAPACITY
        return deceleration_capacity(self.rr_ms(nn_only=True)) if is_enough else None

    def turbulence(self) -> Turbulence:
        return heart_rate_turbulence(self.rr_ms(), self._symbols)

    def _add_beat(self, beat: Beat) -> None:
        if beat.rr_ms is not None and self._rr_ms and not math.isnan(self._rr_ms[-1]):
            if beat.previous_interval is None:
                self._append(beat.t, math.nan, None, "?")
            else:
                self._kinds[-1] = beat.previous_interval
                if self._symbols[-1] == "N" and beat.previous_interval not in _ENDS_IN_SINUS_BEAT:
                    self._symbols[-1] = "?"
        self._append(beat.t, beat.rr_ms or math.nan, "nn" if beat.nn else None, _SYMBOLS.get(beat.kind, "?"))

    def _append(self, t: float, rr_ms: float, kind: IntervalKind | None, symbol: str) -> None:
        self._ends_t.append(t)
        self._rr_ms.append(rr_ms)
        self._kinds.append(kind)
        self._symbols.append(symbol)
