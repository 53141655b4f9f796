"""Which complexes are beats, what kind each is, and exactly when.

NeuroKit2 proposes R-peaks, and the network judges them. A candidate is a beat if it has a fair chance. Where
NeuroKit2 has none, the network may add one, but must be surer. A hop in which nothing has any chance saves
the call to NeuroKit2.

Beats are timed on the *reference* lead, which changes only when another is clearly better. Each lead's R-peak
is a little before or after the others'. That lag is learnt and taken out, so a change moves no interval.
"""

from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from hrvstream.arrays import Floats
from hrvstream.ecg import candidates, fusion, timing
from hrvstream.ecg.candidates import NETWORK_ALONE
from hrvstream.ecg.classifier import BEAT, KINDS, PER_LEAD, VENTRICULAR, Classifier, Kind
from hrvstream.ecg.fusion import CHANCE, FIRST_OFFSET, VOTE
from hrvstream.ecg.lead import SURE_CHANCE, SURE_TRUST, Lead
from hrvstream.ecg.network import FRAME
from hrvstream.ecg.shapes import SAME_SHAPE, Complex
from hrvstream.ecg.trace import FS_HZ, LENGTH

LEAST_CHANCE, CLEAN_TRUST = 0.12, 0.7
"""The network's chance, for a complex to be looked at. In a clean signal its "no" is final."""
CANDIDATE_CHANCE, ADDED_CHANCE, ALONE_CHANCE = 0.4, 0.5, 0.45
"""What a beat needs once corrected: as NeuroKit2's candidate, where that has none, and without NeuroKit2."""
CANDIDATE_REACH = 9  # Samples between a candidate and the network's peak: 70 ms.
REFRACTORY_S = 0.185
ANOTHER_COMPLEX_S = 0.14  # Any nearer, and two peaks are of one complex.
JOLT_OVER_BEAT, JOLT_HIDES_S = 10.0, 2.0  # A "beat" this much taller than the next, this long before it.
BETTER_REFERENCE = 0.3  # More trust times chance than the reference lead has.
LAG_LEARNING, LAG_FORGETTING = 0.1, 0.998  # Per beat. The second keeps changes of lead from adding up.


class Found(Struct, frozen=True, gc=False):
    index: float
    since: float | None
    """The index of the beat before, unless another may lie between."""
    kind: Kind
    ventricular: float
    trust: float
    """That of the best lead."""
    sure: bool
    normal: float


@dataclass(slots=True)
class BeatFinder:
    classifier: Classifier = field(default_factory=Classifier)
    reference: int = 0
    last: float = -float(LENGTH)
    """The index of the last beat."""
    last_height: float = 0.0
    skipped: bool = False
    """A complex since then was too soon to be told from it."""
    proposed: int = 0
    added: int = 0
    """How many beats NeuroKit2 proposed, and how many the network found alone."""

    def find(self, leads: list[Lead], opinions: Floats, method: str) -> list[Found]:
        """The beats that have become final with the leads' newest hop."""
        for lead, own in zip(leads, opinions, strict=True):
            if lead.silent:  # It may speak for a beat, but not against one.
                own[VOTE] *= own[CHANCE]
        frames, heights = fusion.peaks(opinions, LEAST_CHANCE)
        found, offsets = [], None
        for frame, chance in zip(frames.tolist(), heights.tolist(), strict=True):
            chances, trusts, _ = opinions[:, :, frame].T.tolist()
            if chance < CANDIDATE_CHANCE and max(trusts) > CLEAN_TRUST:
                continue  # The rhythm expects a beat most just where one has failed to come.
            self._choose_reference([c * t for c, t in zip(chances, trusts, strict=True)])
            near, needed, proposed = FIRST_OFFSET + frame * FRAME, ALONE_CHANCE, False
            if method != NETWORK_ALONE:
                offsets = _candidates(leads[self.reference], method) if offsets is None else offsets
                nearest = min(offsets, key=lambda offset: abs(offset - near), default=0)
                proposed = abs(nearest - near) <= CANDIDATE_REACH
                near, needed = (nearest, CANDIDATE_CHANCE) if proposed else (near, ADDED_CHANCE)
            if beat := self._judge(leads, _Candidate(frame, near, chance, chances, trusts), needed):
                found.append(beat)
                self.proposed += proposed
                self.added += not proposed
        return found

    def drop_lead(self, k: int) -> None:
        self.reference = 0 if self.reference == k else self.reference - (self.reference > k)

    def _judge(self, leads: list[Lead], seen: "_Candidate", needed: float) -> Found | None:
        reference = leads[self.reference]
        timed = reference.place(seen.near)
        index = reference.trace.start + timed.at - (reference.lag or 0.0)
        since_s = (index - self.last) / FS_HZ
        if since_s < REFRACTORY_S or not reference.could_be_a_complex(timed):
            self.skipped |= ANOTHER_COMPLEX_S < since_s < REFRACTORY_S and seen.chance > SURE_CHANCE
            return None

        described, placed = np.zeros((len(leads), PER_LEAD)), {}
        for k, lead in enumerate(leads):
            if seen.trusts[k]:
                placed[k] = timed if lead is reference else lead.place(seen.near)
                lead.describe(placed[k], seen.frame, described[k])
        # A lead that doesn't show the complex can't say what it is.
        shown = np.array([t * min(1.0, 0.1 + 2 * c) for c, t in zip(seen.chances, seen.trusts, strict=True)])
        context = self.classifier.context(since_s)
        judged = self.classifier.judge(index, seen.chance, described, shown, context)
        *by_kind, chance = judged[: BEAT + 1].tolist()
        if chance < needed:
            return None

        self.classifier.remember(since_s, judged)
        sure = [c > SURE_CHANCE and t > SURE_TRUST for c, t in zip(seen.chances, seen.trusts, strict=True)]
        for k, lead in enumerate(leads):
            if sure[k]:
                lead.learn(placed[k], described[k], since_s, context.item(timing.EARLINESS))
                if sure[self.reference] and _is_usual(placed[k]) and _is_usual(timed):
                    self._learn_lag(lead, lead is reference, lead.trace.start + placed[k].at - index)
            if any(sure) and (seen.trusts[k] > SURE_TRUST or not lead.height):
                lead.compare_with_others(seen.chances[k])
        jolted = since_s > JOLT_HIDES_S and self.last_height > JOLT_OVER_BEAT * timed.height
        since = None if self.skipped or jolted else self.last
        self.last, self.last_height, self.skipped = index, timed.height, False
        kind = KINDS[by_kind.index(max(by_kind))]
        return Found(index, since, kind, by_kind[VENTRICULAR], max(seen.trusts), any(sure), by_kind[0])

    def _choose_reference(self, merits: list[float]) -> None:
        best = merits.index(max(merits))
        own = merits[self.reference]
        if not own or merits[best] > own + BETTER_REFERENCE:
            self.reference = best

    @staticmethod
    def _learn_lag(lead: Lead, is_reference: bool, lag: float) -> None:
        if is_reference:
            lead.lag = (lead.lag or 0.0) * LAG_FORGETTING
        else:
            lead.lag = lag if lead.lag is None else lead.lag + LAG_LEARNING * (lag - lead.lag)


class _Candidate(Struct, frozen=True, gc=False):
    frame: int
    near: int
    """An offset into the traces."""
    chance: float
    """The network's, for all leads together. The next two are for each."""
    chances: list[float]
    trusts: list[float]


def _candidates(lead: Lead, method: str) -> list[int]:
    band = lead.trace.band
    return candidates.propose(
        band, lead.shapes.polarity or (1.0 if band.max() > -band.min() else -1.0), method
    )


def _is_usual(beat: Complex) -> bool:
    return beat.like_usual > SAME_SHAPE
