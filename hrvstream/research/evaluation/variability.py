"""The published RMSSD and SDNN against those of the annotated normal beats, in each window outside AF."""

from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.features import Hrv, hrv
from hrvstream.monitor import WindowSettings
from hrvstream.recordings import Annotations
from hrvstream.research.evaluation.beats import MATCH_S, match
from hrvstream.research.rhythm.reference import NORMAL_SYMBOLS, af_spans, inside
from hrvstream.research.tally import Tally


@dataclass(frozen=True, slots=True)
class VariabilityErrors(Tally):
    """Each relative to the annotated value, one to a window."""

    rmssd: tuple[float, ...] = ()
    sdnn: tuple[float, ...] = ()
    unpublished: int = 0
    """Windows for which the annotations give a value, and the engine gave none."""


def score_variability(
    published: list[tuple[float, Hrv | None]],
    annotations: Annotations,
    settings: WindowSettings,
    detected_s: Floats | None = None,
) -> VariabilityErrors:
    """`published` holds the newest beat's time and values, at each `window` event.

    With the `detected_s` beats of an ECG, the labels are taken at those times, since annotations are too
    coarse to judge timing. A beat that was not found then has no time, and so ends no NN interval.
    """
    times_s = annotations.beat_times_s.copy()
    normal = np.isin(annotations.beat_symbols, NORMAL_SYMBOLS)
    if detected_s is not None:
        found, true = match(times_s, detected_s)
        times_s[found], normal = detected_s[true], normal & found
    in_af = inside(af_spans(annotations, float(times_s[-1]) + 1), times_s[1:])
    rr_ms = 1000 * np.diff(times_s)
    admitted = (rr_ms >= settings.min_rr_ms) & (rr_ms <= settings.max_rr_ms)
    nn_ms = np.where(normal[1:] & normal[:-1] & admitted, rr_ms, np.nan)
    rmssd, sdnn, unpublished = [], [], 0
    for t, ours in published:
        end = int(np.searchsorted(times_s[1:], t + MATCH_S))
        window = nn_ms[max(0, end - settings.size) : end]
        truth = hrv(window)
        with_af = in_af[max(0, end - settings.size) : end].any()
        if with_af or len(window) < settings.min_intervals or not truth.rmssd_ms or not truth.sdnn_ms:
            continue
        if ours is None or ours.rmssd_ms is None or ours.sdnn_ms is None:
            unpublished += 1
        else:
            rmssd.append(abs(ours.rmssd_ms / truth.rmssd_ms - 1))
            sdnn.append(abs(ours.sdnn_ms / truth.sdnn_ms - 1))
    return VariabilityErrors(tuple(rmssd), tuple(sdnn), unpublished)
