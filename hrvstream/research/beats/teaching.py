"""Labels the records that have no beat labels, with a half-fitted network. These labels are model-labelled.

The network is believed only where it is sure, on the cleaner lead. That teaches it the noisier lead, and the
same beats under added noise. Kinds come from what it cannot see: the shape that most of the record's beats
have is not ventricular, and in a true ventricular alarm the fast beats of other shapes are.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, find_peaks, lfilter
from scipy.special import expit

from hrvstream.compiled.arrays import Bools, Floats, Singles
from hrvstream.ecg.network import Output
from hrvstream.research.beats.corpus import ALARM_S
from hrvstream.research.beats.labelled import (
    ANY_KIND,
    FRAME_HZ,
    NORMAL,
    NOT_VENTRICULAR,
    PACED,
    STORED_HZ,
    SUPRAVENTRICULAR,
    VENTRICULAR,
    Labelled,
    Track,
)

UNLABELLED = ("vfdb", "challenge-2015", "challenge-2017")
DOUBTFUL = (-1.5, 1.0)  # Log-odds of a beat.
SLOWEST_VT_BPM = 85
USUAL_LIKENESS, OTHER_LIKENESS = 0.9, 0.8
_REACH, _SHIFT = 26, 10  # Stored samples.
_BAND = butter(1, (2, 30), "band", fs=STORED_HZ)


def teach(record: Labelled, rows: Singles) -> None:
    """`rows` is the network's output, by lead and frame, with its lag taken out."""
    alive = np.ptp(record.leads, axis=1) > 0.02
    noise = np.where(alive[:, None], expit(rows[:, :, Output.NOISE]), 1.0)
    weights = (1.001 - noise) ** 3
    weights /= weights.sum(axis=0)
    beat = (weights * rows[:, :, Output.BEAT]).sum(axis=0)
    peaks = find_peaks(beat, DOUBTFUL[0], distance=6)[0]
    unsure = noise.min(axis=0) > 0.5
    unsure[peaks[beat[peaks] < DOUBTFUL[1]]] = True
    tracks = record.tracks[:, : len(beat)]
    unsure |= tracks[Track.FIBRILLATION] > 0
    unsure = maximum_filter1d(unsure, FRAME_HZ // 2 + 1)
    tracks[Track.COMPLETE] = 0.5 * ~unsure
    if record.database == "vfdb":  # VT whose beats can't be counted must raise the same alarm as flutter.
        in_vt = uniform_filter1d(1.0 * (tracks[Track.KINDS] == VENTRICULAR), 4 * FRAME_HZ)
        per_s = FRAME_HZ * uniform_filter1d(1.0 * np.isin(np.arange(len(beat)), peaks), 4 * FRAME_HZ)
        too_few = (in_vt > 0.99) & (60 * per_s < SLOWEST_VT_BPM)  # Those are a pacemaker's pulses.
        uncounted = too_few | ((in_vt > 0.5) & (uniform_filter1d(1.0 * unsure, 4 * FRAME_HZ) > 0.8))
        tracks[Track.FIBRILLATION, uncounted & (tracks[Track.KINDS] == VENTRICULAR)] = 1
        tracks[Track.COMPLETE, too_few], peaks = 0, peaks[~too_few[peaks]]
    if record.note == "~":
        tracks[Track.NOISE] = np.where(unsure, 1, tracks[Track.NOISE])

    peaks = peaks[beat[peaks] > -0.5]
    around = expit(beat[np.clip(peaks[:, None] + np.arange(-2, 3), 0, len(beat) - 1)])
    record.beats_s = (peaks + around @ np.arange(-2, 3) / around.sum(axis=1)) / FRAME_HZ
    record.kinds = tracks[Track.KINDS, peaks].astype(np.int64)
    if len(peaks) < 12 or record.database == "vfdb":
        return
    likeness = _likeness_to_usual(record, alive)
    usual = likeness > USUAL_LIKENESS
    true_vt = record.note.startswith("Ventricular") and "True alarm" in record.note
    at_alarm = (record.beats_s > ALARM_S[0]) & (record.beats_s < ALARM_S[1] + 2)
    gaps_s = np.diff(record.beats_s, prepend=-1.0, append=1e6)
    record.kinds[~unsure[peaks] & (record.kinds == NOT_VENTRICULAR)] = ANY_KIND  # A clean PVC is still one.
    if usual.mean() > 0.5 and not (true_vt and np.median(gaps_s) < 0.5):
        on_time = np.abs(gaps_s[:-1] / np.median(gaps_s) - 1) < 0.05
        kinds = np.where(on_time, NORMAL | PACED, NOT_VENTRICULAR)
        if record.database == "challenge-2017":
            kinds &= NORMAL | SUPRAVENTRICULAR
        record.kinds[usual] &= kinds[usual]
        record.kinds[record.kinds == 0] = ANY_KIND
    if true_vt:
        odd = at_alarm & (likeness < OTHER_LIKENESS) & (np.minimum(gaps_s[:-1], gaps_s[1:]) < 0.65)
        threes = np.convolve(odd, np.ones(3), "same") == 3
        record.kinds[maximum_filter1d(threes, 3)] = VENTRICULAR


def _likeness_to_usual(record: Labelled, alive: Bools) -> Floats:
    """Each beat's correlation with the median beat, on all leads together."""
    leads = lfilter(*_BAND, record.leads[alive] if alive.any() else record.leads)
    centres = np.round(record.beats_s * STORED_HZ).astype(np.int64)

    def complexes(shifts: int | np.ndarray) -> Floats:
        at = (centres + shifts)[:, None] + np.arange(-_REACH, _REACH + 1)
        cut = leads[:, np.clip(at, 0, leads.shape[1] - 1)].transpose(1, 0, 2)
        cut = (cut - cut.mean(axis=2, keepdims=True)).reshape(len(at), -1)
        return np.asarray(cut / (np.linalg.norm(cut, axis=1, keepdims=True) + 1e-9))

    shifts = np.arange(-_SHIFT, _SHIFT + 1)
    shifted, best = np.stack([complexes(int(shift)) for shift in shifts]), np.full(len(centres), _SHIFT)
    for _ in range(2):
        usual = np.median(shifted[best, np.arange(len(centres))], axis=0)
        scores = shifted @ (usual / (np.linalg.norm(usual) + 1e-9))
        best = scores.argmax(axis=0)
    return np.asarray(scores.max(axis=0))
