"""The signals of a test bench, after IEC 60601-2-27 as monitors' manuals describe it."""

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.simulate.pacing import LARGEST_OVERSHOOT_MV, OVERSHOOT_SHARE, Pulse

T_WAVE_S, QT_S = 0.18, 0.35


def triangles(
    beats_s: Floats, mv: float, width_s: float, count: int, fs_hz: float, dip: float = 0.125
) -> Floats:
    """`count` samples in mV, with a triangular QRS that peaks at each of those times.

    `mv` is from its lowest point to its highest, and the share `dip` of that lies below the line, as Q and S.
    """
    corners = np.array([-1, dip - 1, 0, 1 - dip, 1]) * width_s / 2
    return _repeated(beats_s, corners, mv * np.array([0, -dip, 1 - dip, -dip, 0]), count, fs_hz)


def t_waves(beats_s: Floats, mv: float, width_s: float, count: int, fs_hz: float) -> Floats:
    """Half a sine wave after each QRS of that width. It needs a rate of under 170 bpm."""
    phase = np.linspace(0, 1, 33)
    offsets_s = QT_S - width_s / 2 - T_WAVE_S * (1 - phase)
    return _repeated(beats_s, offsets_s, mv * np.sin(np.pi * phase).round(12), count, fs_hz)


def pacing_pulses(mv: float, width_s: float, tails_s: tuple[float, ...]) -> dict[str, list[Pulse]]:
    """The test pulses of one size, by their overshoot: a share of the height, or all the charge returning."""
    shares_mv = sorted({min(LARGEST_OVERSHOOT_MV, abs(mv) * share) for share in OVERSHOOT_SHARE})
    return {
        "none": [Pulse(mv, width_s)],
        "fixed": [
            Pulse(mv, width_s, overshoot_mv, tail_s) for overshoot_mv in shares_mv for tail_s in tails_s
        ],
        "recharge": [Pulse(mv, width_s, abs(mv) * width_s / tail_s, tail_s) for tail_s in tails_s],
    }


def _repeated(beats_s: Floats, offsets_s: Floats, mv: Floats, count: int, fs_hz: float) -> Floats:
    if not len(beats_s):
        return np.zeros(count)
    corners_s = np.add.outer(beats_s, offsets_s).ravel()
    return np.interp(np.arange(count) / fs_hz, corners_s, np.tile(mv, len(beats_s)))
