"""Which complexes are beats, what kind each is, and exactly when.

NeuroKit2 proposes R-peaks, and the network judges them. A candidate is a beat if it has a fair chance. Where
NeuroKit2 has none, the network may add one, but must be surer. A hop in which nothing has any chance saves
the call to NeuroKit2.

Beats are timed on the *reference* lead, which changes only when another is clearly better. Each lead's R-peak
is a little before or after the others'. That lag is learnt and taken out, so a change moves no interval.
"""

import math

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.packed import Packed, Table, array
from hrvstream.compiled.subroutines import copy, scratch, subroutine
from hrvstream.ecg import classifier, fusion, guards, shapes, timing
from hrvstream.ecg.classifier import (
    BEAT,
    CONTEXT,
    INPUTS,
    NORMAL,
    OPINION,
    OUTPUTS,
    PER_LEAD,
    VENTRICULAR,
    Classifier,
    ClassifierWeights,
)
from hrvstream.ecg.fusion import FIRST_OPEN, FRAMES
from hrvstream.ecg.lead import (
    DOUBT_HOPS,
    SURE_CHANCE,
    SURE_TRUST,
    Lead,
    compare_with_others,
    could_be_a_complex,
    has_lost_its_t_waves,
    is_silent,
    learn,
    scale_of,
)
from hrvstream.ecg.shapes import SAME_SHAPE
from hrvstream.ecg.stray_pulses import BEATS_KEPT, has_stray_pulses
from hrvstream.ecg.trace import FS_HZ, LENGTH, start_of

MAX_LEADS = 16
_ALL_LEADS = MAX_LEADS * PER_LEAD

LEAST_CHANCE, CLEAN_TRUST = 0.12, 0.7
"""The network's chance, for a complex to be looked at. In a clean signal its "no" is final."""
CANDIDATE_CHANCE, ADDED_CHANCE, ALONE_CHANCE = 0.4, 0.5, 0.45
"""What a beat needs once corrected: as NeuroKit2's candidate, where that has none, and without NeuroKit2."""
CANDIDATE_REACH = 9  # Samples between a candidate and the network's peak: 70 ms.
REFRACTORY_S = 0.185
ANOTHER_COMPLEX_S = 0.14  # Any nearer, and two peaks are of one complex.
JOLT_OVER_BEAT, JOLT_HIDES_S = 10.0, 2.0  # A "beat" this much taller than the next, this long before it.
ODD_CHANCE, COARSE_HEAVE_MV = 0.5, 0.2  # It takes more to doubt beats than to keep a VF alarm.
FLAT_T_FORGETTING = 0.6
PACEMAKER_ERROR_S = 0.005
EVEN_SHARE = 0.1  # Among stray pulses, only an interval so near to the one before is believed.
SLOW_S = 1.5  # And one so long, or of a ventricular beat: to withhold it could hide bradycardia or VT.
RHYTHM_LASTS_S = 3.0
BLINDING_NOISE, ROOM_FOR_A_BEAT = 0.6, 1.7  # A chance, and an interval over the one before.
BETTER_REFERENCE = 0.3  # More trust times chance than the reference lead has.
LAG_LEARNING, LAG_FORGETTING = 0.1, 0.998  # Per beat. The second keeps changes of lead from adding up.


class BeatFinder(Packed):
    classifier: Classifier
    reference: int
    last: float = -float(LENGTH)
    """The index of the last beat."""
    latest: Floats = array(BEATS_KEPT, fill=-LENGTH)
    """Those of the latest beats, the newest first."""
    last_height: float
    last_believed: float = -float(LENGTH)
    """That of the last complex that the classifier took for a beat."""
    skipped: bool
    """A complex since then was too soon to be told from it."""
    last_interval_s: float
    blinded: bool
    """Since that beat, every lead has been noisy for a hop."""


class Judgement(Packed):
    """One complex, as the classifier was asked about it and as it answered."""

    asked: bool
    """If not, it was too soon or too small, and nothing below is set."""
    index: float
    chance: float
    """The network's, for all leads together."""
    shown: Floats = array(MAX_LEADS)
    """How far each lead can say what it is."""
    described: Floats = array(_ALL_LEADS)
    context: Floats = array(CONTEXT)
    chances: Floats = array(OUTPUTS)
    trust: float
    """That of the best lead."""
    sure: bool
    """It is plain on a lead that is clean."""
    follows_a_t_wave: bool
    keeps_time: bool
    """Its interval is that of the beat before, as exactly as a pacemaker's would be."""
    after: float
    """The index of the beat before, or minus infinity if another may lie between."""


@subroutine
def likely_frames(finder: BeatFinder, leads: Table) -> int:
    """A bit for each newly settled frame that may hold a beat. The reference lead is chosen for the first."""
    joint, likely, least_noise = scratch(FRAMES), 0, 1.0
    for k in range(len(leads)):
        least_noise = min(least_noise, leads[k].opinions.noise)
        if is_silent(leads[k]):  # It may speak for a beat, but not against one.
            for frame in range(FIRST_OPEN - 1, FRAMES):
                leads[k].opinions.vote[frame] *= leads[k].opinions.chance[frame]
    finder.blinded |= least_noise > BLINDING_NOISE
    for frame in range(FIRST_OPEN - 1, FRAMES):
        joint[frame] = fusion.joint_chance(leads, frame)
    for frame in range(FIRST_OPEN, FRAMES - 1):
        # The rhythm expects a beat most just where one has failed to come, so a clean "no" is not corrected.
        least = CANDIDATE_CHANCE if _best_trust(leads, frame) > CLEAN_TRUST else LEAST_CHANCE
        if joint[frame] > least and joint[frame - 1] <= joint[frame] > joint[frame + 1]:
            if not likely:
                _choose_reference(finder, leads, frame)
            likely |= 1 << frame
    return likely


@subroutine
def judge(
    finder: BeatFinder,
    leads: Table,
    weights: ClassifierWeights,
    frame: int,
    near: int,
    needed: float,
    into: Judgement,
) -> bool:
    """Whether the complex of that frame, at about the offset `near`, is a beat. If so, it is learnt from."""
    _choose_reference(finder, leads, frame)
    for k in range(len(leads)):
        if k == finder.reference or leads[k].opinions.trust[frame]:
            shapes.place(leads[k].shapes, leads[k].trace, near, leads[k].placed)
    reference: Lead = leads[finder.reference]
    into.index = start_of(reference.trace.hops) + reference.placed.at - reference.lag
    into.chance, since_s = fusion.joint_chance(leads, frame), (into.index - finder.last) / FS_HZ
    into.asked = since_s >= REFRACTORY_S and could_be_a_complex(reference, into.chance)
    if not into.asked:
        finder.skipped |= ANOTHER_COMPLEX_S < since_s < REFRACTORY_S and into.chance > SURE_CHANCE
        return False

    inputs = scratch(INPUTS)
    _describe(leads, frame, into)
    classifier.context(finder.classifier, since_s, weights, into.context)
    classifier.pool(into.chance, into.described, into.shown[: len(leads)], into.context, inputs)
    classifier.judge(inputs, weights, into.chances)
    unexpected = since_s > RHYTHM_LASTS_S and into.chance < CANDIDATE_CHANCE  # No rhythm speaks for it.
    if unexpected or into.chances[BEAT] < needed:
        return False
    at, since = int(reference.placed.at), into.index - finder.last
    t_wave = guards.t_wave_height(reference.trace, at, since)
    if _is_a_bare_pulse(finder, leads, frame, into, t_wave):
        return False

    # The complex is accepted as a beat.
    classifier.remember(finder.classifier, since_s, inputs)
    _learn(finder, leads, frame, since_s, into)
    height = reference.placed.height
    jolted = since_s > JOLT_HIDES_S and finder.last_height > JOLT_OVER_BEAT * height
    hidden = finder.blinded and since_s > ROOM_FOR_A_BEAT * finder.last_interval_s
    copy(finder.latest, 0, finder.latest, 1, BEATS_KEPT - 1)
    finder.latest[0] = into.index
    is_uneven = abs(since_s - finder.last_interval_s) > EVEN_SHARE * finder.last_interval_s
    is_suspect = is_uneven and since_s < SLOW_S and into.chances[VENTRICULAR] < SURE_CHANCE
    mixed = is_suspect and has_stray_pulses(reference.trace, at, finder.latest, into.index - at)
    is_doubtful = finder.skipped or jolted or hidden or mixed or _is_one_wave_of_many(reference, since_s)
    into.after = -math.inf if is_doubtful else finder.last
    into.follows_a_t_wave = guards.follows_a_t_wave(reference.trace, at, since, t_wave)
    into.keeps_time = abs(since_s - finder.last_interval_s) < PACEMAKER_ERROR_S
    finder.last_interval_s, finder.blinded = since_s, False
    finder.last, finder.last_height, finder.skipped = into.index, height, False
    return True


@subroutine
def _is_one_wave_of_many(lead: Lead, since_s: float) -> bool:
    """The network may pick out every second or third wave of a fast rhythm that it doesn't know."""
    at, since = int(lead.placed.at), since_s * FS_HZ
    is_odd = lead.placed.like_usual < SAME_SHAPE
    return guards.has_a_twin_half_way(lead.trace, at, since) or (
        is_odd and guards.is_busy_before(lead.trace, at, since)
    )


@subroutine
def _is_a_bare_pulse(finder: BeatFinder, leads: Table, frame: int, beat: Judgement, t_wave: float) -> bool:
    """Whether it keeps a pacemaker's time, and the T waves have gone from every lead that shows it.

    The guard can't be sure, so the lead then counts as noisy, which raises a technical alarm. So it does when
    odd complexes keep that time while the line between them heaves, as in fibrillation. `t_wave` is the
    height of the last beat's, on the reference lead.
    """
    since, finder.last_believed, bare = beat.index - finder.last_believed, beat.index, True
    for k in range(len(leads)):
        if k == finder.reference or _is_sure(leads[k], frame):
            is_known = k == finder.reference and since == beat.index - finder.last
            own = t_wave if is_known else guards.t_wave_height(leads[k].trace, int(leads[k].placed.at), since)
            bare &= has_lost_its_t_waves(leads[k], since, own)
    if not bare and beat.chances[NORMAL] > ODD_CHANCE:
        return False
    lead: Lead = leads[finder.reference]
    at, length, pulses = guards.cycle(lead.trace)
    is_plain = bare and lead.calibrated and guards.has_plain_complexes(lead.trace, 0.0)
    if is_plain or not (pulses and guards.is_on_time(since, length)):
        lead.t_wave *= FLAT_T_FORGETTING if bare else 1.0  # It is a heart, then, whose T waves are now flat.
        return False
    if bare or guards.heaves(lead.trace, at, length, COARSE_HEAVE_MV, scale_of(lead)):
        lead.doubted_hops = DOUBT_HOPS
    return bare


@subroutine
def _describe(leads: Table, frame: int, into: Judgement) -> None:
    zeros = scratch(_ALL_LEADS)
    copy(zeros, 0, into.described, 0, len(leads) * PER_LEAD)
    copy(zeros, 0, into.context, 0, CONTEXT)
    into.trust, into.sure = _best_trust(leads, frame), False
    for k in range(len(leads)):
        lead: Lead = leads[k]
        trust = lead.opinions.trust[frame]
        # A lead that doesn't show the complex can't say what it is.
        into.shown[k] = trust * min(1.0, 0.1 + 2 * lead.opinions.chance[frame])
        into.sure |= _is_sure(lead, frame)
        if trust:
            classifier.opinion(lead.rows, frame, into.described[k * PER_LEAD :])
            shapes.describe(lead.shapes, lead.trace, lead.placed, into.described[k * PER_LEAD + OPINION :])


@subroutine
def _learn(finder: BeatFinder, leads: Table, frame: int, since_s: float, beat: Judgement) -> None:
    reference: Lead = leads[finder.reference]
    well_timed = _is_sure(reference, frame) and reference.placed.like_usual > SAME_SHAPE
    for k in range(len(leads)):
        lead: Lead = leads[k]
        if _is_sure(lead, frame):
            learn(lead, beat.described[k * PER_LEAD :], since_s, beat.context[timing.EARLINESS])
            if well_timed and lead.placed.like_usual > SAME_SHAPE:
                if k == finder.reference:
                    lead.lag *= LAG_FORGETTING
                else:
                    lag = start_of(lead.trace.hops) + lead.placed.at - beat.index
                    lead.lag += (LAG_LEARNING if lead.lag_known else 1.0) * (lag - lead.lag)
                lead.lag_known = True
        if beat.sure and (lead.opinions.trust[frame] > SURE_TRUST or not lead.height):
            compare_with_others(lead, lead.opinions.chance[frame])


@subroutine
def _choose_reference(finder: BeatFinder, leads: Table, frame: int) -> None:
    best, most, own = 0, 0.0, 0.0
    for k in range(len(leads)):
        merit = leads[k].opinions.chance[frame] * leads[k].opinions.trust[frame]
        if merit > most:
            best, most = k, merit
        if k == finder.reference:
            own = merit
    if not own or most > own + BETTER_REFERENCE:
        finder.reference = best


@subroutine
def _best_trust(leads: Table, frame: int) -> float:
    best = 0.0
    for k in range(len(leads)):
        best = max(best, leads[k].opinions.trust[frame])
    return best


@subroutine
def _is_sure(lead: Lead, frame: int) -> bool:
    return bool(lead.opinions.chance[frame] > SURE_CHANCE and lead.opinions.trust[frame] > SURE_TRUST)
