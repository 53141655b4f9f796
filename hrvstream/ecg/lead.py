"""One lead, a hop at a time: its filtered signal, the network's reading of it, its quality and its shapes."""

import math

import numpy as np

from hrvstream.compiled.arrays import Bools, Floats, Singles
from hrvstream.compiled.packed import Packed, array
from hrvstream.compiled.subroutines import copy, scratch, subroutine
from hrvstream.ecg import classifier, fibrillation, fusion, guards, network, shapes, timing
from hrvstream.ecg.extremes import extent, furthest, tallest
from hrvstream.ecg.fibrillation import LATELY_HOPS, Fibrillation
from hrvstream.ecg.fusion import Opinions
from hrvstream.ecg.network import COLUMNS, Activations, NetworkState, NetworkWeights
from hrvstream.ecg.quality import CLEAN, SILENT, Quality, grade, has_complexes_under
from hrvstream.ecg.shapes import Complex, Shapes
from hrvstream.ecg.spikes import Spikes
from hrvstream.ecg.trace import FS_HZ, HOP, LENGTH, Trace, advance

RAIL_MV = 1.0
RAIL_OF_HEIGHT, RAIL_OF_RANGE = 0.3, 0.25  # Where there are no mV to go by.
ASSUMED_HEIGHT_MV = 1.3  # Of the beats, for the network's sake, where there are no mV to go by.
SHRUNK_OF_HEIGHT = 0.02  # In the QRS band, where few P waves are so small.
FAR_SHRUNK = 0.004  # No P wave that is so small stands out from the noise.
SMALLEST_COMPLEX_MV, TALLEST_P_WAVE_MV, SHARP_HZ = 0.05, 0.25, 13.0
SMALL_CHANCE = 0.9
HEIGHTS_KEPT, HEIGHTS_NEEDED = 9, 3
SURE_CHANCE, SURE_TRUST = 0.8, 0.5  # Only such beats are learnt from, so that noise never becomes the usual.
RUN_INTERVAL_S, RUN_CHANCE = 0.65, 0.1
RECENT_HOPS, DOUBT_HOPS = 6, 3
SWING_FADING, SWING_OVER_SWAY, SWAY_HZ = 0.92, 2.0, 10.5  # The first is per hop.
CLEAR_T_OF_HEIGHT, TALL_T_OF_HEIGHT, T_LEARNING = 0.07, 0.4, 0.1
LOST_T_SHARE, LOST_T_WAVES = 0.25, 5
_T_SHOWS = FS_HZ // 2  # The shortest interval, in samples, that leaves a whole T wave in view.
UNSEEN_CHANCE, SILENT_AFTER_UNSEEN = 0.2, 3


class Lead(Packed):
    calibrated: bool
    """Whether the samples are in mV."""
    spikes: Spikes
    network: NetworkState
    rows: Singles = array(fusion.FRAMES, COLUMNS, dtype=np.float32)
    quality: Quality
    shapes: Shapes
    heights: Floats = array(HEIGHTS_KEPT)
    """Those of the latest beats, the newest first, and then zeros."""
    height: float
    """Their median, or 0 until a few have been seen."""
    unseen: int
    """How many more of the latest beats, plain on another lead, this one has missed than it has shown."""
    hops_since_complex: int = RECENT_HOPS
    fibrillation: Fibrillation
    """By this lead alone."""
    hops_since_fibrillation: int = LATELY_HOPS
    t_wave: float
    """The usual height of its T waves over that of its beats, from this many."""
    t_waves_seen: int
    t_waves_missed: int
    """How far the latest complexes without one outweigh those with one."""
    swing_mv: float
    """The size of a wild swing, before any beat was known. It fades."""
    doubted_hops: int
    """For how many more it counts as noisy, because a guard does not believe the network."""
    lag: float
    """By how many samples its R-peaks follow the published ones."""
    lag_known: bool

    # From here on, nothing is saved with the detector. The trace is saved by itself.
    opinions: Opinions
    placed: Complex
    """The one that is being judged."""
    unfiltered: Floats = array(HOP)
    """The newest hop."""
    activations: Activations
    trace: Trace


SAVED_BYTES: int = Lead.blank.dtype.fields["opinions"][1]  # type: ignore[index]


@subroutine
def is_silent(lead: Lead) -> bool:
    return lead.unseen >= SILENT_AFTER_UNSEEN


@subroutine
def condition_of(lead: Lead) -> int:
    return silent_if_unseen(lead.quality.condition, lead.unseen)


@subroutine
def silent_if_unseen(condition: int, unseen: int) -> int:
    """A lead that is clean, but misses the beats that others show, is silent."""
    return SILENT if condition == CLEAN and unseen >= SILENT_AFTER_UNSEEN else condition


@subroutine
def scale_of(lead: Lead) -> float:
    """In mV per unit, or 0 if there is nothing to go by."""
    return 1.0 if lead.calibrated else lead.height and ASSUMED_HEIGHT_MV / lead.height


@subroutine
def read(lead: Lead, samples: Floats, lost: Bools, weights: NetworkWeights, overdue: bool) -> None:
    """Take a hop. `overdue`: no beat has come for a while."""
    trace, opinions, calibrated = lead.trace, lead.opinions, lead.calibrated
    advance(trace, samples, lost, rail_distance(lead), calibrated, lead.spikes, lead.unfiltered)
    if overdue and lead.height and (_is_back_in_mv(lead) if calibrated else _has_shrunk(lead)):
        copy(scratch(HEIGHTS_KEPT), 0, lead.heights, 0, HEIGHTS_KEPT)
        lead.height, lead.doubted_hops = 0.0, DOUBT_HOPS
    mv_per_unit = scale_of(lead)
    newest = trace.resampled[-HOP:]
    network.step(lead.network, lead.activations, newest, mv_per_unit, lead.height, weights, lead.rows)
    fusion.weigh(lead.rows, trace.marks, opinions)
    lead.hops_since_complex = 0 if opinions.plainest > 0.5 else lead.hops_since_complex + 1
    if calibrated:
        _doubt_the_network(lead, overdue)
    if lead.doubted_hops:
        opinions.noise, lead.doubted_hops = 1.0, lead.doubted_hops - 1
    grade(lead.quality, trace, opinions.noise, calibrated, lead.height, overdue)
    lately = lead.hops_since_fibrillation < LATELY_HOPS
    if lately or opinions.fibrillation > fibrillation.DOUBTFUL:
        pulses = _pulses(lead, mv_per_unit)
        opinions.fibrillation = fibrillation.checked(
            opinions.fibrillation, lead.quality.noise, trace, calibrated, pulses, lately
        )
    fibrillation.update(lead.fibrillation, opinions.fibrillation)
    lead.hops_since_fibrillation = 0 if lead.fibrillation.active else lead.hops_since_fibrillation + 1


@subroutine
def _pulses(lead: Lead, mv_per_unit: float) -> int:
    """What stands out of the line. The patient's beats do so from atrial flutter, as pulses do from VF."""
    peak = furthest(lead.trace.band, LENGTH - 5 * FS_HZ // 4, LENGTH - FS_HZ // 4, 0.0)
    shapes.place(lead.shapes, lead.trace, peak, lead.placed)
    if lead.placed.sharpness_hz > SHARP_HZ and shapes.is_usual_and_unpaced(lead.shapes, lead.placed):
        return fibrillation.OWN_BEATS
    at, length, steady = guards.cycle(lead.trace)
    if not steady:
        return fibrillation.NO_PULSES
    heaves = guards.heaves(lead.trace, at, length, fibrillation.HEAVE_MV, mv_per_unit)
    return fibrillation.PULSES_ON_WAVES if heaves else fibrillation.PULSES


@subroutine
def _doubt_the_network(lead: Lead, overdue: bool) -> None:
    """For a technical alarm: beats that it can't read, and what it may take for a heart."""
    trace, opinions = lead.trace, lead.opinions
    if overdue and not lead.fibrillation.credit and guards.has_plain_complexes(trace, lead.height):
        lead.doubted_hops = DOUBT_HOPS
    if lead.spikes.swamped:
        lead.doubted_hops = DOUBT_HOPS
    lead.swing_mv = 0.0 if lead.height else max(SWING_FADING * lead.swing_mv, guards.wild_swing_mv(trace))
    if lead.swing_mv < guards.WILD_MV / 2:
        lead.swing_mv = 0.0
    elif opinions.fibrillation > 0 and lead.swing_mv > SWING_OVER_SWAY * guards.newest_range(trace):
        opinions.fibrillation, lead.doubted_hops = -1.0, DOUBT_HOPS


@subroutine
def learn(lead: Lead, described: Floats, since_s: float, earliness: float) -> None:
    """The complex that it has placed is a beat. `described` is its part of the classifier's input."""
    ventricular, paced = math.exp(described[classifier.VENTRICULAR]), math.exp(described[classifier.PACED])
    if (
        since_s < RUN_INTERVAL_S
        and ventricular > RUN_CHANCE
        and shapes.is_known_rival(lead.shapes, lead.placed)
    ):
        return  # However long a ventricular tachycardia lasts, it must not become the usual.
    shapes.learn(lead.shapes, lead.trace, lead.placed, ventricular, paced, earliness)
    heights, ordered, count = lead.heights, scratch(HEIGHTS_KEPT), 0
    copy(heights, 0, heights, 1, HEIGHTS_KEPT - 1)
    heights[0] = lead.placed.height
    while count < HEIGHTS_KEPT and heights[count]:
        timing.insert(ordered, count, heights[count])
        count += 1
    if count >= HEIGHTS_NEEDED:
        lead.height = ordered[count // 2]


@subroutine
def could_be_a_complex(lead: Lead, chance: float) -> bool:
    """Floors that the network can't overrule, so that neither hiss nor P waves hide a standstill.

    Once it has been told the height of this patient's beats, it knows P waves better than a rule does.
    """
    beat = lead.placed
    if lead.calibrated and beat.height < SMALLEST_COMPLEX_MV:
        return False
    if lead.swing_mv > SWING_OVER_SWAY * beat.height and beat.sharpness_hz < SWAY_HZ:
        return False  # Wires go on swaying after they have been handled.
    small = lead.calibrated and not lead.height and beat.height < TALLEST_P_WAVE_MV
    if small and (chance < SMALL_CHANCE or guards.cycle(lead.trace).stands_out):  # It may be a pacing pulse.
        return guards.has_t_wave(lead.trace, int(beat.at), beat.height)
    return not (small and _is_like_a_p_wave(lead.trace, beat))


@subroutine
def has_lost_its_t_waves(lead: Lead, since: float, t_wave: float) -> bool:
    """Whether its beats used to have them. `t_wave` followed the complex that came `since` samples ago."""
    if lead.height and _T_SHOWS <= since < int(lead.placed.at):
        expected = lead.t_wave * min(lead.height, lead.placed.height)
        if lead.t_wave > CLEAR_T_OF_HEIGHT and t_wave < LOST_T_SHARE * expected:
            lead.t_waves_missed = min(lead.t_waves_missed + 1, LOST_T_WAVES + 3)
        else:
            lead.t_waves_missed, lead.t_waves_seen = max(0, lead.t_waves_missed - 3), lead.t_waves_seen + 1
            share = min(TALL_T_OF_HEIGHT, t_wave / max(lead.height, lead.placed.height))
            lead.t_wave += max(T_LEARNING, 1 / lead.t_waves_seen) * (share - lead.t_wave)
    elif since < _T_SHOWS:
        lead.t_waves_missed = max(0, lead.t_waves_missed - 1)
    return lead.t_waves_missed >= LOST_T_WAVES


@subroutine
def _is_like_a_p_wave(trace: Trace, beat: Complex) -> bool:
    return beat.sharpness_hz < SHARP_HZ and not guards.has_t_wave(trace, int(beat.at), beat.height)


@subroutine
def compare_with_others(lead: Lead, chance: float) -> None:
    """A beat is plain on some lead, and has this chance on this one."""
    if chance < UNSEEN_CHANCE:
        lead.unseen = min(lead.unseen + 1, SILENT_AFTER_UNSEEN + 1)
    elif chance > SURE_CHANCE:
        lead.unseen = max(lead.unseen - 2, 0)


@subroutine
def _is_back_in_mv(lead: Lead) -> bool:
    """Its beats were learnt while the unit was wrong."""
    newest = tallest(lead.trace.band, LENGTH - FS_HZ, LENGTH)
    return bool(lead.height > guards.WILDEST_MV and newest < FAR_SHRUNK / 2 * lead.height)


@subroutine
def _has_shrunk(lead: Lead) -> bool:
    """Far smaller complexes keep coming: the scale has changed, or was learnt from artefact."""
    band, size = lead.trace.band, SHRUNK_OF_HEIGHT * lead.height
    if not (
        has_complexes_under(band[: LENGTH // 2], size) and has_complexes_under(band[LENGTH // 2 :], size)
    ):
        return False
    shapes.place(lead.shapes, lead.trace, furthest(band, FS_HZ, LENGTH - FS_HZ // 2, 0.0), lead.placed)
    return lead.placed.height < FAR_SHRUNK * lead.height or not _is_like_a_p_wave(lead.trace, lead.placed)


@subroutine
def rail_distance(lead: Lead) -> float:
    """How far from the baseline a value that doesn't change is taken for the amplifier's rail."""
    if lead.calibrated:
        return RAIL_MV
    seen = extent(lead.trace.wide, 0, LENGTH)
    return float(max(RAIL_OF_HEIGHT * lead.height, RAIL_OF_RANGE * seen) or math.inf)
