"""From the leads' samples to one sequence of labelled beats, a hop at a time.

    each `lead`: faults ─▶ filters ─▶ network ─▶ `fusion` ─▶ `beats`: candidates, judged, labelled, timed
                                          └────▶ `quality`, `fibrillation`

A hop has the condition of its best lead. Only time in a clean signal counts towards an asystole.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from msgspec import Struct

from hrvstream.compiled.arrays import Bools, Floats
from hrvstream.compiled.packed import Table
from hrvstream.ecg import candidates
from hrvstream.ecg.beats import ADDED_CHANCE, ALONE_CHANCE, CANDIDATE_CHANCE, CANDIDATE_REACH, MAX_LEADS
from hrvstream.ecg.candidates import NETWORK_ALONE
from hrvstream.ecg.classifier import KINDS, Kind
from hrvstream.ecg.faults import Marks
from hrvstream.ecg.fusion import CLEAR_AFTER, CLEAR_BEFORE, FIRST_OFFSET, FRAMES, SETTLED
from hrvstream.ecg.hop import Joint, judge_complex, read_hop
from hrvstream.ecg.lead import SURE_CHANCE, Lead, silent_if_unseen
from hrvstream.ecg.model import DEFAULT_MODEL, ModelName, packaged
from hrvstream.ecg.network import FRAME
from hrvstream.ecg.quality import CONDITIONS, OFF, Condition
from hrvstream.ecg.trace import FS_HZ, HOP, MOST_HOPS_IN_ALL, start_of

HOP_S = HOP / FS_HZ
LEAST_TRUST_FOR_KIND, LEAST_TRUST_FOR_INTERVAL = 0.3, 0.2
BROKEN_QUIET_FACTOR = 1.5  # In pieces, a quiet must be this much longer to count the same.
GAP_DOUBT = 0.25  # Of its length. Glimpses that are few and short may all fall between the beats.
SHAPE_REACH = 12  # Samples either side of a peak: 0.09 s.
_WATCHED, _GAPS = ("clean", "broken"), ("lost", "missing")
_LEARNT = ("shapes", "heights", "height")


class Peak(Struct, frozen=True, gc=False):
    position: float
    """Seconds of signal from the first sample."""
    follows_on: bool
    """The signal was usable all the way from the previous peak."""
    kind: Kind
    ventricular: float
    """The chance that it is, or 0 if its kind is unknown."""
    sure: bool
    """It was plain on a lead that was clean."""
    normal: float
    """The chance that it is."""
    lead: int
    """The one that it was timed on. The next three are of that lead, and two as in `shapes.Complex`."""
    height: float
    sharpness_hz: float
    shape: list[float]
    """The samples around it."""
    sizes: list[tuple[float, float]]
    """Its height and sharpness on each of several leads, or zeros where it is not plain."""
    watched_s: float
    """If only faults lie between it and the previous peak, the longest stretch that can hide no beat."""
    keeps_time: bool = False
    """As a pacemaker does."""
    follows_a_t_wave: bool = False


class Hop(Struct, frozen=True, gc=False):
    peaks: list[Peak]
    condition: Condition
    fibrillating: bool
    humming: bool
    lasted_s: float
    """For how long fibrillation has gone on, or every lead has been off."""
    settled: float
    """No beat before this position is still to come."""
    quiet_s: float
    """Clean signal without a beat, up to `settled` or, if there is one, to the first peak."""
    watched_share: float
    """Of the time that this hop has settled: the part in which the best lead could have shown a beat."""
    intact_share: float
    """Of the hop's own samples, on the lead that has most."""
    af_log_odds: float
    """Of atrial fibrillation, by the waveform of the last few seconds."""
    af_weight: float
    """How far that can be trusted, from 0 to about 1."""
    faulty_leads: int
    """A bit for each lead that lacks some of the hop's samples."""
    noisy_leads: int
    """The same for those that are not clean, and have no lasting fault."""


@dataclass(slots=True)
class Detector:
    method: str
    model: ModelName = DEFAULT_MODEL
    leads: Table = field(default_factory=lambda: Lead.table(0))
    joint: Table = field(default_factory=Joint.table)
    last_unusable: float = 0.0
    last_unreadable: float = 0.0
    """Two indices. The second leaves out faults that don't make the whole hop unreadable."""
    quiet_s: float = 0.0
    beatless_s: float = 0.0
    """All the clean signal since the last beat, however often gaps and noise have broken it."""
    unreported: list[Peak] = field(default_factory=list)
    """To go out with the next hop."""
    proposed: int = 0
    added: int = 0
    """How many beats NeuroKit2 proposed, and how many the network found alone."""
    foreseen: dict[bytes, list[int]] = field(default_factory=dict)
    """NeuroKit2's answers for excerpts that are expected. See `look_ahead`. They are not saved."""

    @property
    def reference(self) -> int:
        """The lead that beats are timed on."""
        return int(self.joint["finder"]["reference"][0])

    def step(self, samples: Floats, lost: Bools, count: int) -> Hop:
        """Take the next hop: the first `count` columns of `samples`, which has a row for each lead."""
        read = read_hop(self.joint, self.leads, packaged(self.model), samples, lost, count)
        condition, start = CONDITIONS[read.condition], start_of(read.hops)
        fibrillating, settled = read.fibrillation and condition not in OFF, (start + SETTLED) / FS_HZ
        if fibrillating or condition in ("noisy", "tiny", "still", "silent"):
            self.last_unusable = self.last_unreadable = start + SETTLED
            self.quiet_s = 0.0
        peaks, self.unreported = self.unreported, []
        if read.likely:
            self._find(read.likely, start, condition, peaks)
        if read.last_blind >= 0:
            self.last_unusable = max(self.last_unusable, start + read.last_blind)

        quiet_s = 0.0
        if not fibrillating:
            restart = condition in OFF or read.hops == 1
            quiet_s = self._count_quiet(peaks, condition, settled, restart, read.last_blind >= SETTLED - HOP)
        # What passes for a beat in noise doesn't end this count, nor does a gap. A lead that is stuck does.
        if not peaks and (condition in _GAPS or (condition in _WATCHED and not fibrillating)):
            gain = read.watched_share - GAP_DOUBT * (1 - read.watched_share)
            self.beatless_s = max(0.0, self.beatless_s + HOP_S * gain)
        elif read.fibrillation or condition != "noisy":
            self.beatless_s = 0.0
        if not peaks and condition in _WATCHED:
            quiet_s = max(quiet_s, self.beatless_s / BROKEN_QUIET_FACTOR)
        return Hop(
            peaks=peaks,
            condition=condition,
            fibrillating=fibrillating,
            humming=read.humming,
            lasted_s=read.lasted_s,
            settled=settled,
            quiet_s=quiet_s,
            watched_share=read.watched_share,
            intact_share=read.intact_share,
            af_log_odds=read.af_log_odds,
            af_weight=read.af_weight,
            faulty_leads=read.faulty_leads,
            noisy_leads=read.noisy_leads,
        )

    def judge(self, frame: int, near: int, needed: float, start: int, condition: Condition) -> Peak | None:
        """The complex of that frame, at about the offset `near`, if its chance is what is `needed`."""
        found = judge_complex(self.joint, self.leads, packaged(self.model), frame, near, needed)
        if not found.is_beat:
            return None
        unusable = max(self.last_unusable, start + found.last_blind if found.last_blind >= 0 else -math.inf)
        is_readable = found.after > self.last_unreadable and found.trust > LEAST_TRUST_FOR_INTERVAL
        follows_on, traces = is_readable and found.after > unusable, self.leads["trace"]
        watched_s = 0.0
        if is_readable and not follows_on:
            between = slice(max(0, int(found.after) - start), int(found.position * FS_HZ) - start)
            watched_s = _watched_s(traces["marks"][found.lead, between])
        known = condition != "noisy" and found.trust > LEAST_TRUST_FOR_KIND
        return Peak(
            position=found.position,
            follows_on=follows_on,
            kind=KINDS[found.kind] if known else "unknown",
            ventricular=found.ventricular * known,
            sure=found.sure,
            normal=found.normal,
            lead=found.lead,
            height=found.height,
            sharpness_hz=found.sharpness_hz,
            shape=traces["wide"][found.lead, found.at - SHAPE_REACH : found.at + SHAPE_REACH + 1].tolist(),
            sizes=self._sizes(frame) if len(self.leads) > 1 else [],
            watched_s=watched_s,
            keeps_time=found.keeps_time,
            follows_a_t_wave=found.follows_a_t_wave,
        )

    def conditions(self) -> list[Condition]:
        """Of each lead. In fibrillation none is silent, since there are no beats for it to show."""
        beating = not self.joint["fibrillation"]["active"].item()
        pairs = zip(self.leads["quality"]["condition"].tolist(), self.leads["unseen"].tolist(), strict=True)
        return [CONDITIONS[silent_if_unseen(rank, unseen) if beating else rank] for rank, unseen in pairs]

    def break_run(self) -> None:
        """The next beat doesn't follow on from the last."""
        self.last_unreadable = max(self.last_unreadable, self.joint["finder"]["last"].item())

    def add_lead(self, fs_hz: float, calibrated: bool, hops: int) -> None:
        """One that begins after this many hops."""
        if len(self.leads) >= MAX_LEADS or not 0 <= hops <= MOST_HOPS_IN_ALL:
            raise ValueError(f"a detector can't add to {len(self.leads)} leads after {hops} hops")
        leads = Lead.table(len(self.leads) + 1)
        leads[:-1] = self.leads
        new = leads[-1]
        new["calibrated"], new["trace"]["fs_hz"], new["trace"]["hops"] = calibrated, fs_hz, hops
        self.leads = leads

    def learnt(self, k: int) -> bytes:
        """What it knows of the patient's beats on that lead, which holds at any sampling rate."""
        return b"".join(self.leads[name][k : k + 1].tobytes() for name in _LEARNT)

    def teach(self, k: int, learnt: bytes) -> None:
        for name in _LEARNT:
            into = self.leads[name][k : k + 1]
            into[:] = np.frombuffer(learnt[: into.nbytes], into.dtype).reshape(into.shape)
            learnt = learnt[into.nbytes :]

    def drop_lead(self, k: int) -> None:
        self.leads, reference = np.delete(self.leads, k), self.joint["finder"]["reference"]
        reference[:] = 0 if reference == k else reference - (reference > k)

    def copy(self) -> "Detector":
        return replace(
            self, leads=self.leads.copy(), joint=self.joint.copy(), unreported=[*self.unreported], foreseen={}
        )

    def _find(self, likely: int, start: int, condition: Condition, into: list[Peak]) -> None:
        offsets, unproposed = [], ALONE_CHANCE
        if self.method != NETWORK_ALONE:
            excerpt, unproposed = self.joint["excerpt"].tobytes(), ADDED_CHANCE
            if excerpt in self.foreseen and self.method == candidates.DEFAULT:
                offsets = self.foreseen.pop(excerpt)
            else:
                (offsets,) = candidates.propose([excerpt], self.method)
        for frame, near in _places(likely):
            nearest, reach = None, CANDIDATE_REACH + 1
            for offset in offsets:
                if abs(offset - near) < reach:
                    nearest, reach = offset, abs(offset - near)
            needed = unproposed if nearest is None else CANDIDATE_CHANCE
            if peak := self.judge(frame, nearest or near, needed, start, condition):
                into.append(peak)
                self.proposed += nearest is not None
                self.added += nearest is None

    def _sizes(self, frame: int) -> list[tuple[float, float]]:
        placed, chances = self.leads["placed"], self.leads["opinions"]["chance"][:, frame].tolist()
        sizes = zip(placed["height"].tolist(), placed["sharpness_hz"].tolist(), chances, strict=True)
        return [(height, hz) if chance > SURE_CHANCE else (0.0, 0.0) for height, hz, chance in sizes]

    def _count_quiet(
        self, peaks: list[Peak], condition: Condition, settled: float, restart: bool, faulty: bool
    ) -> float:
        """A beat may have hidden in a fault, so what came before one counts half, and a long one ends it."""
        if restart:
            self.quiet_s = 0.0
        elif faulty:
            self.quiet_s /= 2
        elif condition in _WATCHED:
            self.quiet_s += HOP_S
        if not peaks:
            return self.quiet_s
        quiet_s, self.quiet_s = self.quiet_s - (settled - peaks[0].position), settled - peaks[-1].position
        return max(0.0, quiet_s)


def _watched_s(marks: Marks) -> float:
    edges = np.flatnonzero(np.diff(marks != 0, prepend=True, append=True))
    return max(0, int((edges[1::2] - edges[::2]).max(initial=0)) - CLEAR_BEFORE - CLEAR_AFTER) / FS_HZ


@cache
def _places(likely: int) -> tuple[tuple[int, int], ...]:
    """Each frame whose bit is set, with its offset. No two are neighbours, so there are few such sets."""
    return tuple((frame, FIRST_OFFSET + frame * FRAME) for frame in range(FRAMES) if likely >> frame & 1)
