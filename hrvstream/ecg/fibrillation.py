"""Ventricular fibrillation and flutter: the network's evidence, summed over hops, which gives hysteresis.

The constants were chosen on the cudb and vfdb records of half `a`, and on noise added to its mitdb records.
"""

import math

from hrvstream.compiled.packed import Packed
from hrvstream.compiled.subroutines import subroutine
from hrvstream.ecg.trace import FS_HZ, HOP, LENGTH, Trace

EVEN_LOG_ODDS, SURE_LOG_ODDS = 0.0, 1.5  # The second counts from the first.
RAISING_CREDIT, MOST_CREDIT = 5.0, 10.0  # In hops of sure evidence.
ONSET_S = 1.5  # How much fibrillation the network has seen by the time that it says so.

FINEST_MV = 0.05  # A mean magnitude. Finer fibrillation is reported as asystole.
SLOWEST_HZ, COARSE_MV = 3.0, 0.3  # A slower wave is the baseline's sway, unless it is this large.
SHARP_HZ, LOG_ODDS_PER_HZ = 11.0, 0.75  # In the QRS band, where muscle noise shows and fibrillation doesn't.
PULSES_PENALTY = 1.25  # Log-odds. Small beats among the waves of atrial flutter look much like pulses in VF.
OWN_BEATS, NO_PULSES, PULSES, PULSES_ON_WAVES = range(4)
HEAVE_MV, HELD_LOG_ODDS, LATELY_HOPS = 0.1, 1.0, 20
DOUBTFUL = -1.0
_MEASURED = 2 * FS_HZ


class Fibrillation(Packed):
    credit: float
    active: bool
    lasted_s: float
    """Since the waveform that began the present credit."""


@subroutine
def update(state: Fibrillation, log_odds: float) -> None:
    evidence = max(-2.0, min(1.0, (log_odds - EVEN_LOG_ODDS) / SURE_LOG_ODDS))
    state.lasted_s = state.lasted_s + HOP / FS_HZ if state.credit else ONSET_S
    state.credit = max(0.0, min(MOST_CREDIT, state.credit + evidence))
    state.active = state.credit >= RAISING_CREDIT or (state.active and state.credit > 0)


@subroutine
def checked(
    log_odds: float, noise: float, trace: Trace, calibrated: bool, pulses: int, lately: bool
) -> float:
    """The network's log-odds, less its chance of noise; and lower if the signal is small, slow or sharp.

    `pulses` says whether something other than the patient's beats keeps a pacemaker's time. Its sharpness
    counts for less. Nor does it end what has `lately` been fibrillation, while the line between heaves.
    """
    least = HELD_LOG_ODDS if lately and pulses == PULSES_ON_WAVES else DOUBTFUL
    if log_odds <= DOUBTFUL:
        return least if least > DOUBTFUL else log_odds
    if pulses == OWN_BEATS:
        return DOUBTFUL
    magnitude, mean_hz, sharpness_hz = _measure(trace)
    fast = mean_hz >= SLOWEST_HZ or pulses == PULSES_ON_WAVES
    if not (magnitude >= (FINEST_MV if fast else COARSE_MV) if calibrated else fast):
        return least
    penalty = LOG_ODDS_PER_HZ * max(0.0, sharpness_hz - SHARP_HZ)
    return max(least, log_odds - noise - (penalty if pulses == NO_PULSES else min(penalty, PULSES_PENALTY)))


@subroutine
def _measure(trace: Trace) -> tuple[float, float, float]:
    """The mean magnitude, and the mean frequency of the waveform and of the QRS band."""
    wide, band = trace.wide, trace.band
    magnitude = slope = band_magnitude = band_slope = 1e-300
    for i in range(LENGTH - _MEASURED, LENGTH):
        magnitude, slope = magnitude + abs(wide[i]), slope + abs(wide[i] - wide[i - 1])
        band_magnitude, band_slope = band_magnitude + abs(band[i]), band_slope + abs(band[i] - band[i - 1])
    per_hz = 2 * math.pi / FS_HZ
    return magnitude / _MEASURED, slope / magnitude / per_hz, band_slope / band_magnitude / per_hz
