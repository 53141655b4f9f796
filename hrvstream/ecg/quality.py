"""One lead's condition: whether it carries an ECG that can be believed, and if not, why.

The network judges noise. The rules here are for what is not a matter of judgement: faults of the amplifier
and the link, a line too still to be on skin, and a signal in the wrong unit.
"""

from typing import Literal, get_args

from hrvstream.compiled.arrays import Floats
from hrvstream.compiled.packed import Packed
from hrvstream.compiled.subroutines import subroutine, vectorised
from hrvstream.ecg import faults
from hrvstream.ecg.extremes import tallest
from hrvstream.ecg.fusion import SETTLED
from hrvstream.ecg.trace import FS_HZ, HOP, Trace, patched_length

Condition = Literal["clean", "noisy", "broken", "tiny", "still", "silent", "rail", "flat", "missing", "lost"]
"""From the best to the worst. A `silent` lead shows none of the beats that another one does."""
CONDITIONS: tuple[Condition, ...] = get_args(Condition)
CLEAN, NOISY, BROKEN, TINY, STILL, SILENT, RAIL, FLAT, MISSING, LOST = range(len(CONDITIONS))
"""The same, for kernels. From STILL on, the lead is off."""
UNREADABLE: tuple[Condition, ...] = CONDITIONS[NOISY:STILL]
OFF: tuple[Condition, ...] = CONDITIONS[STILL:]

NOISE_SMOOTHING = 0.4  # Per hop.
NOISY_ABOVE, CLEAN_AGAIN = 0.6, 0.35  # The network's chance of noise, so smoothed.
QUIET_MV, QUIET_OF_HEIGHT = 0.012, 0.03  # An RMS value. Whatever this is, no complex could hide in it.
MENDED_SHARE = 0.25  # A lead that was off is back once less of a second than this is faulty.
BROKEN_FAULTS = 4  # In the five seconds of the trace.
STILL_MV, STILL_HOPS = 0.0015, 5  # A standard deviation. Skin alone makes several microvolts.
TINY_MV, TINY_PROMINENCE = 0.005, 12.0
HUM_OVER_SIGNAL, HUM_SMOOTHING = 2.0, 0.2  # A ratio of RMS values, and a share per hop.
JOLT_MV, JOLT_OF_HEIGHT = 2.0, 0.8  # A move of the baseline within a second.
JOLT_RECOVERY_HOPS = 10  # After a jolt, an amplifier may pass nothing for seconds.

_CONDITION_OF_FAULT = (CLEAN, LOST, MISSING, RAIL, FLAT)  # In the order of `faults`.


class Quality(Packed):
    condition: int = CLEAN
    fault: int = CLEAN
    """The condition, if it comes of a fault that has lasted a second."""
    off_s: float
    """For how long, if the lead is off."""
    last_mark: int = -1
    """The offset of the last faulty sample that is settled."""
    intact_share: float = 1.0
    """Of the newest hop."""
    noise: float
    noisy: bool
    hum_power: float
    signal_power: float
    still_hops: int
    hops_since_jolt: int = JOLT_RECOVERY_HOPS
    baseline: float
    baseline_before: float
    """The mean of the newest hop, and of the one before."""


@subroutine
def is_humming(quality: Quality) -> bool:
    """The mains drown all else, as they do on wires that hang loose."""
    return quality.hum_power > HUM_OVER_SIGNAL**2 * quality.signal_power


@subroutine
def grade(
    quality: Quality, trace: Trace, noise: float, calibrated: bool, height: float, overdue: bool
) -> None:
    """`height` is that of the lead's beats, or 0. `overdue`: none has come for a while."""
    onsets = _survey(quality, trace)
    baseline, spread, hum_power, signal_power = _levels(trace)
    quality.hum_power += HUM_SMOOTHING * (hum_power - quality.hum_power)
    quality.signal_power += HUM_SMOOTHING * (signal_power - quality.signal_power)
    jolted = abs(baseline - quality.baseline_before) > max(JOLT_MV * calibrated, JOLT_OF_HEIGHT * height) > 0
    quality.baseline_before, quality.baseline = quality.baseline, baseline
    quality.hops_since_jolt = 0 if jolted else quality.hops_since_jolt + 1
    quality.still_hops = quality.still_hops + 1 if calibrated and spread < STILL_MV else 0
    still = quality.still_hops >= STILL_HOPS
    too_small = signal_power**0.5 < max(QUIET_MV * calibrated, QUIET_OF_HEIGHT * height) and overdue
    quality.noise += NOISE_SMOOTHING * (noise * (not quality.fault and not too_small) - quality.noise)
    quality.noisy = quality.noise > (CLEAN_AGAIN if quality.noisy else NOISY_ABOVE)

    if quality.fault:
        quality.condition = quality.fault
    elif onsets >= BROKEN_FAULTS:
        quality.condition = BROKEN
    elif calibrated and (overdue or still) and has_complexes_under(trace.band, TINY_MV):
        quality.condition = TINY
    elif still:
        quality.condition, quality.off_s = STILL, quality.still_hops * HOP / FS_HZ
    elif quality.noisy or (overdue and quality.hops_since_jolt < JOLT_RECOVERY_HOPS):
        quality.condition = NOISY
    else:
        quality.condition = CLEAN


@subroutine
def has_complexes_under(band: Floats, size: float) -> bool:
    """Whether something stands out from the median as complexes do, though all of it is under `size`."""
    height, balance = tallest(band, 0, len(band)), 0
    for i in range(len(band)):
        if band[i]:  # A new lead's trace starts with zeros.
            balance += 1 if TINY_PROMINENCE * abs(band[i]) < height else -1
    return height < size and balance > 0


@subroutine
def _survey(quality: Quality, trace: Trace) -> int:
    """Note what the marks say. Returns how many faults began in the trace, gaps aside."""
    marks, absent = trace.marks, 0
    last, faulty, lost, onsets, began = -1, 0, 0, 0, 0  # `faulty` and `lost` are of the last settled second.
    for i in range(1, SETTLED):
        if marks[i]:
            last = i
            faulty += i >= SETTLED - FS_HZ
            lost += i >= SETTLED - FS_HZ and marks[i] == faults.LOST
            if not marks[i - 1]:
                began = i
                onsets += marks[i] != faults.LOST
    for i in range(len(marks) - HOP, len(marks)):
        absent += marks[i] != faults.NONE
    quality.last_mark, quality.intact_share = last, 1 - absent / HOP
    quality.off_s = (len(marks) - began) / FS_HZ
    if faulty == FS_HZ and trace.hops > 2:
        quality.fault = _CONDITION_OF_FAULT[marks[last]]
    elif faulty - lost < MENDED_SHARE * (FS_HZ - lost) or quality.fault == LOST:
        quality.fault = CLEAN
    return onsets


@vectorised
def _levels(trace: Trace) -> tuple[float, float, float, float]:
    """Of the newest hop: its mean, the spread of its samples as they came, and two mean squares.

    Those are of what is near the mains' frequencies, where a second difference has a gain of about 3.6,
    and of the ECG's own band.
    """
    resampled, patched, count = trace.resampled, trace.patched, patched_length(trace.fs_hz)
    total = hum = signal = mean = spread = 0.0
    for i in range(1, HOP + 1):
        total += resampled[-i]
        hum += (resampled[-i] - 2 * resampled[-i - 1] + resampled[-i - 2]) ** 2
        signal += trace.wide[-i] ** 2
    for i in range(count):
        mean += patched[i]
    mean /= count
    for i in range(count):
        spread += (patched[i] - mean) ** 2
    return total / HOP, (spread / count) ** 0.5, hum / (3.6**2 * HOP), signal / HOP
