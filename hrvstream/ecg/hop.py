"""The two compiled calls of the detector: one reads a hop of every lead, and one judges a complex.

NeuroKit2 is asked between the two, which is why they are not one.
"""

import math
from typing import NamedTuple

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.compiled.packed import Packed, Table, array
from hrvstream.compiled.subroutines import entry, subroutine
from hrvstream.ecg import beats, candidates, fibrillation, shapes
from hrvstream.ecg.beats import BeatFinder, Judgement
from hrvstream.ecg.classifier import AF_SMOOTHING, BEAT, NORMAL, VENTRICULAR
from hrvstream.ecg.fibrillation import Fibrillation
from hrvstream.ecg.fusion import FIRST_OPEN, FRAMES, SETTLED
from hrvstream.ecg.lead import RECENT_HOPS, Lead, compare_with_others, condition_of, is_silent, read
from hrvstream.ecg.quality import CLEAN, NOISY, SILENT, STILL, is_humming
from hrvstream.ecg.shapes import Complex
from hrvstream.ecg.trace import FS_HZ, start_of

OVERDUE_S = 2.0
SUREST_NO = 3.0  # Log-odds.


class Joint(Packed):
    """What the leads have in common."""

    finder: BeatFinder
    fibrillation: Fibrillation
    judged: Judgement
    """The last complex. From here on, nothing outlasts a hop, or is saved."""
    excerpt: Floats = array(candidates.EXCERPT)
    """For NeuroKit2, if a beat is likely."""


SAVED_BYTES: int = Joint.blank.dtype.fields["judged"][1]  # type: ignore[index]


class Reading(NamedTuple):
    """What a hop showed. The fields with no note are as in `detector.Hop`."""

    hops: int
    """How many have been read."""
    condition: int
    """An index of `CONDITIONS`."""
    fibrillation: bool
    """Even if every lead is now off."""
    likely: int
    """A bit for each frame that may hold a beat."""
    last_blind: int
    """The last settled offset at which no lead could have shown a beat, or -1."""
    lasted_s: float
    watched_share: float
    intact_share: float
    humming: bool
    af_log_odds: float
    af_weight: float
    faulty_leads: int
    noisy_leads: int


class Finding(NamedTuple):
    """What a complex was taken for. The fields with no note are as in `Judgement` or `detector.Peak`."""

    is_beat: bool
    """If not, the rest means nothing."""
    kind: int
    """An index of `KINDS`."""
    position: float
    at: int
    """Its offset in the trace of `lead`."""
    last_blind: int
    """The last offset before it at which no lead could have shown a beat, or -1."""
    after: float
    trust: float
    sure: bool
    normal: float
    ventricular: float
    lead: int
    height: float
    sharpness_hz: float
    keeps_time: bool
    follows_a_t_wave: bool


@entry
def read_hop(joint: Table, leads: Table, model: Table, samples: Floats, lost: Bools, count: int) -> Reading:
    """Take the first `count` columns of `samples`."""
    own: Joint = joint[0]
    hops = leads[0].trace.hops + 1
    overdue = start_of(hops) + SETTLED - max(0.0, own.finder.last) > OVERDUE_S * FS_HZ
    for k in range(len(leads)):
        read(leads[k], samples[k][:count], lost[k][:count], model[0].network, overdue)
    af_log_odds, af_weight = _weigh_rhythms(own, leads)
    likely = 0 if own.fibrillation.active else beats.likely_frames(own.finder, leads)
    if likely:
        reference: Lead = leads[own.finder.reference]
        candidates.excerpt(
            reference.trace.band, shapes.polarity(reference.shapes, reference.trace), own.excerpt
        )
    best: Lead = leads[_best(leads)]
    condition = condition_of(best)
    humming, intact_share, faulty_leads, noisy_leads = _survey(leads)
    fibrillating = own.fibrillation.active and condition < STILL
    return Reading(
        hops=hops,
        condition=condition,
        fibrillation=own.fibrillation.active,
        likely=likely,
        last_blind=_last_blind(leads, SETTLED),
        lasted_s=own.fibrillation.lasted_s if fibrillating else best.quality.off_s,
        watched_share=_watched_share(best),
        intact_share=intact_share,
        humming=humming,
        af_log_odds=af_log_odds,
        af_weight=af_weight,
        faulty_leads=faulty_leads,
        noisy_leads=noisy_leads,
    )


@entry
def judge_complex(joint: Table, leads: Table, model: Table, frame: int, near: int, needed: float) -> Finding:
    """The complex of that frame, at about the offset `near`, is a beat if its chance is what is `needed`."""
    finder: BeatFinder = joint[0].finder
    judged: Judgement = joint[0].judged
    is_beat = beats.judge(finder, leads, model[0].classifier, frame, near, needed, judged)
    kind, chances, offset = NORMAL, judged.chances, int(judged.index) - start_of(leads[0].trace.hops)
    for k in range(BEAT):
        if chances[k] > chances[kind]:
            kind = k
    placed: Complex = leads[finder.reference].placed
    return Finding(
        is_beat=is_beat,
        kind=kind,
        position=judged.index / FS_HZ,
        at=int(placed.at + 0.5),
        last_blind=_last_blind(leads, offset),
        after=judged.after,
        trust=judged.trust,
        sure=judged.sure,
        normal=chances[NORMAL],
        ventricular=chances[VENTRICULAR],
        lead=finder.reference,
        height=placed.height,
        sharpness_hz=placed.sharpness_hz,
        keeps_time=judged.keeps_time,
        follows_a_t_wave=judged.follows_a_t_wave,
    )


@subroutine
def _weigh_rhythms(joint: Joint, leads: Table) -> tuple[float, float]:
    """Returns the log-odds of atrial fibrillation, and the weight of the best lead."""
    ventricular = votes = af = total = best = seen = 0.0
    for k in range(len(leads)):
        lead: Lead = leads[k]
        seen = max(seen, min(lead.quality.intact_share, _watched_share(lead)))
        if lead.quality.condition >= STILL:
            continue
        weight = (1.01 - lead.quality.noise) ** 2 * (lead.quality.intact_share + 0.01)
        own = lead.opinions.fibrillation
        if own > 0 or lead.hops_since_complex < RECENT_HOPS or len(leads) == 1:  # Quiet is no "no".
            ventricular, votes = ventricular + weight * own, votes + weight
        if not is_silent(lead):
            af, total, best = af + weight * lead.opinions.af, total + weight, max(best, weight)
    log_odds = ventricular / votes if votes else -math.inf
    if log_odds < 0:  # What a gap hides is no evidence against fibrillation.
        log_odds = max(log_odds, -SUREST_NO) * seen**2
    fibrillation.update(joint.fibrillation, log_odds)
    for k in range(len(leads)):
        if joint.fibrillation.active and leads[k].opinions.fibrillation > 0:
            compare_with_others(leads[k], 1.0)  # It shows the heart, so it is not silent.
    if not total:
        return 0.0, best
    joint.finder.classifier.af_log_odds += AF_SMOOTHING * (af / total - joint.finder.classifier.af_log_odds)
    return af / total, best


@subroutine
def _watched_share(lead: Lead) -> float:
    """Of the newly settled frames: those that are far enough from any fault to show a beat."""
    count = 0
    for frame in range(FIRST_OPEN, FRAMES - 1):
        count += lead.opinions.trust[frame] > 0
    return count / (FRAMES - 1 - FIRST_OPEN)


@subroutine
def _best(leads: Table) -> int:
    """The lead in the best condition. Of several, the one whose last fault began latest."""
    best = 0
    for k in range(1, len(leads)):
        worse_by = condition_of(leads[k]) - condition_of(leads[best])
        if worse_by < 0 or (not worse_by and leads[k].quality.off_s < leads[best].quality.off_s):
            best = k
    return best


@subroutine
def _survey(leads: Table) -> tuple[bool, float, int, int]:
    """As the `Hop` has them: `humming`, `intact_share`, `faulty_leads` and `noisy_leads`."""
    humming, intact_share, faulty, noisy = True, 0.0, 0, 0
    for k in range(len(leads)):
        quality, condition = leads[k].quality, condition_of(leads[k])
        humming &= condition >= STILL or is_humming(quality)
        intact_share = max(intact_share, quality.intact_share)
        faulty |= (quality.intact_share < 1) << k
        noisy |= (condition != CLEAN and not quality.fault) << k
    return humming, intact_share, faulty, noisy


@subroutine
def _last_blind(leads: Table, before: int) -> int:
    """The last offset before this one at which no lead could have shown a beat, or -1."""
    watching = 0
    for k in range(len(leads)):
        condition = condition_of(leads[k])
        watching |= (condition != NOISY and condition != SILENT) << k
    for at in range(min(before, len(leads[0].trace.marks)) - 1, -1, -1):
        for k in range(len(leads)):
            if not watching or watching >> k & 1:
                if leads[k].quality.last_mark < 0:
                    return -1
                if not leads[k].trace.marks[at]:
                    break
        else:
            return at
    return -1
