"""Draws the batches that the network is fitted on: its input, and what each output should be."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hrvstream.compiled.arrays import Floats, Ints, Singles
from hrvstream.compiled.kernels import kernel
from hrvstream.ecg.network import CHANNELS, prepare_signal
from hrvstream.research.beats import composing, devices
from hrvstream.research.beats.composing import Plan
from hrvstream.research.beats.corpus import ALARM_S
from hrvstream.research.beats.disturbing import Disturber
from hrvstream.research.beats.excerpts import (
    FRAMES,
    SAMPLES,
    SECONDS,
    Excerpt,
    cut,
    log_uniform,
    mix_of_leads,
)
from hrvstream.research.beats.labelled import (
    ANY_KIND,
    FRAME_HZ,
    NORMAL,
    PACED,
    SUPRAVENTRICULAR,
    UNKNOWN,
    VENTRICULAR,
    Labelled,
    Track,
    blank_tracks,
)

SHARES = {
    "mitdb": 0.17,
    "svdb": 0.08,
    "stdb": 0.01,
    "cudb": 0.10,
    "vfdb": 0.05,
    "ludb": 0.05,
    "challenge-2015": 0.12,
    "challenge-2017": 0.06,
    "composed": 0.13,
    "drawn": 0.06,
    "paced": 0.08,
    "small": 0.02,
    "simulator": 0.04,
    "loose leads": 0.015,
    "too fast": 0.015,
}
UNHEEDING_IN_VF, UNHEEDING_OTHERWISE = 0.4, 0.04  # How often pulses that capture nothing are added.
SHORTEST_RR_S = 0.175  # A faster heart is labelled unreadable, so that it is never followed at half its rate.


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    channels: Singles
    beat: Singles
    """For each excerpt and frame: 1 at a beat, falling to 0 within 80 ms."""
    kinds: Ints
    """For the frames at a listed beat, the kinds that it may be. Elsewhere 0."""
    tracks: Singles


class Batches:
    def __init__(self, records: list[Labelled], noise: dict[str, Singles], rng: Generator) -> None:
        self._rng, self._disturber = rng, Disturber(noise, rng)
        self._sources, self._odds = list(SHARES), np.cumsum(list(SHARES.values()))
        self._records = {name: [record for record in records if record.database == name] for name in SHARES}
        self._rare_s = {record: _rare_moments(record) for record in records}
        annotated = [record for record in records if record.database in ("mitdb", "svdb", "ludb")]
        self._normal, self._ventricular = (
            {
                record: times_s
                for record in annotated
                if len(times_s := composing.separate_beats(record, kind))
            }
            for kind in (NORMAL, VENTRICULAR)
        )
        self._with_normal, self._with_ventricular = list(self._normal), list(self._ventricular)

    def draw(self, size: int) -> Batch:
        rng = self._rng
        channels, tracks = (
            np.empty((size, SAMPLES, CHANNELS), "f4"),
            np.empty((size, len(Track), FRAMES), "f4"),
        )
        beat, kinds = np.zeros((size, FRAMES), np.float32), np.zeros((size, FRAMES), np.int64)
        for k in range(size):
            source = self._sources[int(np.searchsorted(self._odds[:-1], rng.random()))]
            excerpt = self._excerpt(source)
            fibrillates = (excerpt.tracks[Track.FIBRILLATION] > 0).any()
            self._pace(excerpt, fibrillates or (excerpt.tracks[Track.KINDS] == VENTRICULAR).mean() > 0.5)
            sparing = source.startswith("challenge") or source == "paced" or excerpt.sized or fibrillates
            signal, height, scale_known = self._disturber.disturb(excerpt, 0.3 if sparing else 0.6)
            if not scale_known and not len(
                excerpt.beats_s
            ):  # Without a scale, hiss is as large as any noise.
                excerpt.tracks[Track.NOISE, excerpt.tracks[Track.COMPLETE] > 0] = 1
            prepare_signal(signal, float(scale_known), height, channels[k])
            _mark_beats(excerpt.beats_s, excerpt.kinds, beat[k], kinds[k])
            tracks[k] = excerpt.tracks
        return Batch(channels, beat, kinds, tracks)

    def composed(self, source: str = "") -> tuple[Excerpt, Floats]:
        """A composed rhythm, and its signal."""
        sources = ("composed", "drawn", "paced", "small", "simulator")
        excerpt = self._excerpt(source or self._rng.choice(sources, p=(0.46, 0.24, 0.12, 0.06, 0.12)))
        return excerpt, self._disturber.disturb(excerpt, 0.3)[0]

    def heartless(self) -> tuple[Excerpt, Floats]:
        """A line with no beats, and usually a pacemaker's pulses; and its signal."""
        tracks = blank_tracks(FRAMES, complete=True)
        excerpt = Excerpt(np.zeros(SAMPLES), np.zeros(0), np.zeros(0, np.int64), tracks)
        if self._rng.random() < 0.85:
            excerpt.spikes_s = devices.unheeding_pacemaker(self._rng)
        return excerpt, self._disturber.disturb(excerpt, 0.05 if len(excerpt.spikes_s) else 0.5)[0]

    def _pace(self, excerpt: Excerpt, ventricular: bool) -> None:
        """Give a pacemaker to some hearts that have none, and other pulses to some that have."""
        rng, paced_s = self._rng, excerpt.beats_s[excerpt.kinds == PACED]
        if len(excerpt.spikes_s) or excerpt.sized:
            return
        if rng.random() < (UNHEEDING_IN_VF if ventricular else UNHEEDING_OTHERWISE):
            excerpt.spikes_s = devices.unheeding_pacemaker(rng)
        elif rng.random() < 0.3:
            excerpt.spikes_s = paced_s - rng.uniform(0.03, 0.08)

    def _pick(self, records: list[Labelled]) -> Labelled:
        return records[self._rng.integers(len(records))]

    def _excerpt(self, source: str) -> Excerpt:
        rng = self._rng
        if source == "simulator":
            return devices.simulator(rng)
        if source == "loose leads":
            return self._disturber.loose_leads()
        if source == "small":
            return replace(composing.compose(composing.small_waves(rng), Plan.slow(rng), rng), sized=True)
        plan = Plan.paced(rng) if source == "paced" else Plan.random(rng)
        if source == "drawn" or (source == "paced" and rng.random() < 0.25):
            return composing.compose(composing.drawn_waves(rng), plan, rng)
        if source in ("composed", "paced"):
            ventricular = self._pick(self._with_ventricular)
            own = ventricular in self._normal and rng.random() < 0.5
            normal = ventricular if own else self._pick(self._with_normal)
            beats = (normal, self._normal[normal]), (ventricular, self._ventricular[ventricular])
            waves = composing.real_waves(*beats, rng)
            if rng.random() < 0.15:
                other = self._pick(self._with_normal)
                waves = composing.with_narrow_ectopy(waves, (other, self._normal[other]), rng)
            return composing.compose(waves, plan, rng)
        if source == "too fast":
            return self._too_fast()
        record = self._pick(self._records[source])
        speed = log_uniform(rng, 0.75, 1.35)
        if source in ("mitdb", "svdb", "stdb") and rng.random() < 0.1:
            speed = log_uniform(rng, 1.35, 2.2)  # A child's heart.
        if source in ("cudb", "vfdb"):  # Their few patients must stand for slow flutter and fast VF alike.
            speed = log_uniform(rng, 0.72, 1.45)
        return self._cut(record, speed)

    def _cut(self, record: Labelled, speed: float) -> Excerpt:
        rng, rare_s = self._rng, self._rare_s[record]
        latest_s = max(0.0, record.duration_s - speed * SECONDS)
        start_s = rng.uniform(0, latest_s)
        if len(rare_s) and rng.random() < 0.55:
            start_s = rare_s[rng.integers(len(rare_s))] - speed * rng.uniform(2, SECONDS - 1)
        excerpt = cut(record, min(max(start_s, 0.0), latest_s), speed, mix_of_leads(record, rng))
        for at in np.flatnonzero(np.diff(excerpt.beats_s) < SHORTEST_RR_S):
            first, last = (excerpt.beats_s[at : at + 2] * FRAME_HZ).astype(np.int64)
            excerpt.tracks[Track.COMPLETE, max(0, first - 3) : max(0, last + 4)] = 0
        if speed > 1.35:
            excerpt.tracks[Track.ATRIAL_FIBRILLATION] = UNKNOWN
        return excerpt

    def _too_fast(self) -> Excerpt:
        record = self._pick(self._records["mitdb"])
        rr_s = float(np.median(np.diff(record.beats_s[:200])))
        excerpt = self._cut(record, rr_s / log_uniform(self._rng, 0.075, SHORTEST_RR_S))
        excerpt.kinds = np.full_like(excerpt.kinds, ANY_KIND)
        excerpt.tracks[Track.COMPLETE], excerpt.tracks[Track.NOISE] = 0, 1
        excerpt.tracks[Track.KINDS], excerpt.tracks[Track.FIBRILLATION] = ANY_KIND, 0
        return excerpt


def _rare_moments(record: Labelled) -> Floats:
    """What a uniform choice would seldom meet: ectopic beats, ventricular rhythms, an alarm's cause."""
    if record.database == "challenge-2015":
        return np.linspace(ALARM_S[0] + 8, ALARM_S[1], 9)
    ectopic_s = record.beats_s[(record.kinds == VENTRICULAR) | (record.kinds == SUPRAVENTRICULAR)]
    return np.append(ectopic_s, np.flatnonzero(record.tracks[Track.KINDS, ::FRAME_HZ] == VENTRICULAR))


@kernel
def _mark_beats(beats_s: Floats, kinds: Ints, beat: Singles, frame_kinds: Ints) -> None:
    for k in range(len(beats_s)):
        at = beats_s[k] * FRAME_HZ
        for frame in range(max(0, int(at) - 3), min(len(beat), int(at) + 4)):
            distance = abs(frame - at)
            beat[frame] = max(beat[frame], min(1.0, (2.5 - distance) / 1.5))
            if distance <= 1.5:
                frame_kinds[frame] = kinds[k]
