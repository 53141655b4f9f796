"""From the leads' samples to one sequence of labelled beats, a hop at a time.

    each `lead`: faults ─▶ filters ─▶ network ─▶ `fusion` ─▶ `beats`: candidates, judged, labelled, timed
                                          └────▶ `quality`, `fibrillation`

A hop has the condition of its best lead. Only time in a clean signal counts towards an asystole.
"""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np
from msgspec import Struct

from hrvstream.arrays import Bools, Floats
from hrvstream.ecg.beats import BeatFinder, Found
from hrvstream.ecg.classifier import Kind
from hrvstream.ecg.fibrillation import Fibrillation
from hrvstream.ecg.fusion import FRAMES, SETTLED
from hrvstream.ecg.lead import Lead
from hrvstream.ecg.network import SHIPPED
from hrvstream.ecg.quality import OFF, Condition
from hrvstream.ecg.trace import FS_HZ, HOP

HOP_S = HOP / FS_HZ
OVERDUE_S = 2.0
LEAST_TRUST_FOR_KIND, LEAST_TRUST_FOR_INTERVAL = 0.3, 0.2
BROKEN_QUIET_FACTOR = 1.5  # In pieces, a quiet must be this much longer to count the same.
_WATCHED = ("clean", "broken")
_RANK = {condition: rank for rank, condition in enumerate(get_args(Condition))}


class Peak(Struct, frozen=True):
    position: float
    """Seconds of signal from the first sample."""
    follows_on: bool
    """The signal was usable all the way from the previous peak."""
    kind: Kind
    ventricular: float
    """The chance that it is, or 0 if its kind is unknown."""
    sure: bool
    """It was plain on a lead that was clean."""
    normal: float
    """The chance that it is."""


class Hop(Struct, frozen=True):
    peaks: list[Peak]
    condition: Condition
    fibrillating: bool
    humming: bool
    lasted_s: float
    """For how long fibrillation has gone on, or every lead has been off."""
    settled: float
    """No beat before this position is still to come."""
    quiet_s: float
    """Clean signal without a beat, up to `settled` or, if there is one, to the first peak."""
    intact_share: float
    """Of the hop's own samples, on the lead that has most."""
    af_log_odds: float
    """Of atrial fibrillation, by the waveform of the last few seconds."""
    af_weight: float
    """How far that can be trusted, from 0 to about 1."""


@dataclass(slots=True)
class Detector:
    method: str
    leads: list[Lead]
    weights: str = SHIPPED
    """Which of the network's packaged weights to use. Only evaluation uses others."""
    finder: BeatFinder = field(default_factory=BeatFinder)
    fibrillation: Fibrillation = field(default_factory=Fibrillation)
    last_unusable: float = 0.0
    """An index."""
    quiet_s: float = 0.0
    beatless_s: float = 0.0
    """All the clean signal since the last beat, however often gaps and noise have broken it."""
    unreported: list[Peak] = field(default_factory=list)
    """To go out with the next hop."""

    def step(self, samples: Floats, lost: Bools, count: int) -> Hop:
        """Take the next hop: the first `count` columns of `samples`, which has a row for each lead."""
        leads = self.leads
        overdue = leads[0].trace.start + HOP + SETTLED - max(0.0, self.finder.last) > OVERDUE_S * FS_HZ
        opinions = np.empty((len(leads), 3, FRAMES))
        odds = [
            lead.step(samples[k, :count], lost[k, :count], self.weights, overdue, opinions[k])
            for k, lead in enumerate(leads)
        ]
        af_evidence = self._weigh_rhythms(odds)
        best = min(leads, key=lambda lead: (_RANK[lead.condition], lead.quality.off_s))
        condition, start = best.condition, best.trace.start
        fibrillating = self.fibrillation.active and condition not in OFF
        if fibrillating or condition in ("noisy", "tiny", "still", "silent"):
            self.last_unusable, self.quiet_s = start + SETTLED, 0.0

        peaks, self.unreported = self.unreported, []
        if not self.fibrillation.active:
            found = self.finder.find(leads, opinions, self.method)
            peaks += [self._peak(beat, condition) for beat in found]
        last_mark = self._last_blind(SETTLED)
        if last_mark >= 0:
            self.last_unusable = max(self.last_unusable, start + last_mark)
        quiet_s = 0.0 if fibrillating else self._count_quiet(peaks, best, last_mark >= SETTLED - HOP)
        self._count_beatless(bool(peaks) or fibrillating, best)
        if not peaks and condition in _WATCHED:
            quiet_s = max(quiet_s, self.beatless_s / BROKEN_QUIET_FACTOR)
        lasted_s = self.fibrillation.lasted_s if fibrillating else best.quality.off_s
        intact_share = max(lead.quality.intact_share for lead in leads)
        humming = all(lead.quality.humming for lead in leads if lead.condition not in OFF)
        settled = (start + SETTLED) / FS_HZ
        return Hop(
            peaks, condition, fibrillating, humming, lasted_s, settled, quiet_s, intact_share, *af_evidence
        )

    def break_run(self) -> None:
        """The next beat doesn't follow on from the last."""
        self.last_unusable = max(self.last_unusable, self.finder.last)

    def drop_lead(self, k: int) -> None:
        del self.leads[k]
        self.finder.drop_lead(k)

    def _weigh_rhythms(self, odds: list[tuple[float, float]]) -> tuple[float, float]:
        """Returns the log-odds of atrial fibrillation, and the weight of the best lead."""
        fibrillation = votes = af = total = best = 0.0
        for lead, (own_fibrillation, own_af) in zip(self.leads, odds, strict=True):
            if lead.quality.condition in OFF:
                continue
            weight = (1.01 - lead.quality.noise) ** 2 * (lead.quality.intact_share + 0.01)
            if own_fibrillation > 0 or lead.shows_complexes or len(self.leads) == 1:  # Quiet is no "no".
                fibrillation, votes = fibrillation + weight * own_fibrillation, votes + weight
            if not lead.silent:
                af, total, best = af + weight * own_af, total + weight, max(best, weight)
        self.fibrillation.update(fibrillation / votes if votes else -np.inf)
        if self.fibrillation.active:
            for lead, (own_fibrillation, _) in zip(self.leads, odds, strict=True):
                if own_fibrillation > 0:  # It shows the heart, so it is not silent.
                    lead.compare_with_others(1.0)
        if total:
            self.finder.classifier.observe_hop(af / total)
        return af / total if total else 0.0, best

    def _peak(self, beat: Found, condition: Condition) -> Peak:
        start = self.leads[0].trace.start
        blind = self._last_blind(int(beat.index) - start)
        unusable = self.last_unusable if blind < 0 else max(self.last_unusable, start + blind)
        follows_on = (
            beat.since is not None and beat.since > unusable and beat.trust > LEAST_TRUST_FOR_INTERVAL
        )
        known = condition != "noisy" and beat.trust > LEAST_TRUST_FOR_KIND
        kind = beat.kind if known else "unknown"
        return Peak(beat.index / FS_HZ, follows_on, kind, beat.ventricular * known, beat.sure, beat.normal)

    def _last_blind(self, before: int) -> int:
        """The last offset before this one at which no lead could have shown a beat, or -1."""
        watching = [lead for lead in self.leads if lead.condition not in ("noisy", "silent")] or self.leads
        if any(lead.quality.last_mark < 0 for lead in watching):
            return -1
        blind = np.flatnonzero(np.all([lead.trace.marks[:before] for lead in watching], axis=0))
        return int(blind[-1]) if len(blind) else -1

    def _count_quiet(self, peaks: list[Peak], best: Lead, faulty: bool) -> float:
        """A beat may have hidden in a fault, so what came before one counts half, and a long one ends it."""
        settled = (best.trace.start + SETTLED) / FS_HZ
        if best.condition in OFF or best.trace.hops == 1:
            self.quiet_s = 0.0
        elif faulty:
            self.quiet_s /= 2
        elif best.condition in _WATCHED:
            self.quiet_s += HOP_S
        if not peaks:
            return self.quiet_s
        quiet_s, self.quiet_s = self.quiet_s - (settled - peaks[0].position), settled - peaks[-1].position
        return max(0.0, quiet_s)

    def _count_beatless(self, beating: bool, best: Lead) -> None:
        """What passes for a beat in noise doesn't end the count. A lead that comes off does."""
        if best.condition in ("noisy", "lost") and not self.fibrillation.active:
            return
        watched = best.condition in _WATCHED and not beating
        self.beatless_s = self.beatless_s + HOP_S * best.quality.intact_share if watched else 0.0
