"""An episode's signal: as it is stored, and laid out on one time axis."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hrvstream.compiled.arrays import Floats
from hrvstream.engine.alarm_log.blocks import Block
from hrvstream.engine.alarm_log.history import SYMBOLS, Excerpt
from hrvstream.monitor.chunks import MAX_LEADS, MV_PER_UNIT
from hrvstream.monitor.events import BeatKind

MAX_EASED_S = 0.25  # Between blocks that follow on. The monitor eases its clock by less than this at a time.
_KINDS = {symbol: kind for kind, symbol in SYMBOLS.items()}

Beats = list[tuple[float, BeatKind]]


class StoredStrip(Struct, frozen=True):
    excerpt: Excerpt
    is_complete: bool

    def after(self, head: Excerpt) -> "StoredStrip":
        """With what an earlier run had stored of it, which may reach further back than this one knows."""
        if not head.blocks:
            return self
        own, end_t = self.excerpt, head.blocks[-1].end_t
        blocks = [part for block in own.blocks if (part := block.between(end_t, np.inf))]
        first = int(np.searchsorted(own.beats_t, head.beats_t[-1] + 0.1)) if head.beats_t else 0
        beats_t, symbols = head.beats_t + own.beats_t[first:], head.symbols + own.symbols[first:]
        return replace(self, excerpt=Excerpt(head.blocks + blocks, beats_t, symbols))


@dataclass(frozen=True, slots=True)
class EcgStrip:
    t: float
    fs_hz: float
    unit: str
    leads: dict[str, Floats]
    beats: Beats


@dataclass(frozen=True, slots=True)
class RrStrip:
    runs: list[tuple[float, Floats]]
    """Each unbroken run: when its first interval began, and its intervals in ms."""
    beats: Beats

    @property
    def t(self) -> float:
        return self.runs[0][0]


def lay_out(excerpt: Excerpt, raised_t: float) -> EcgStrip | RrStrip | None:
    """If the feed changed its kind or its rate meanwhile, the one that raised the alarm counts."""
    if not excerpt.blocks:
        return None
    model = next((block for block in reversed(excerpt.blocks) if block.t < raised_t), excerpt.blocks[0])
    kind = model.fs_hz, model.unit == "adc"
    blocks = [block for block in excerpt.blocks if (block.fs_hz, block.unit == "adc") == kind]
    beats = [
        (t, _KINDS.get(symbol, "unknown"))
        for t, symbol in zip(excerpt.beats_t, excerpt.symbols, strict=True)
        if blocks[0].t <= t <= blocks[-1].end_t + 0.001
    ]
    return _ecg(blocks, model.fs_hz, model.unit, beats) if model.fs_hz else _intervals(blocks, beats)


def _ecg(blocks: list[Block], fs_hz: float, unit: str, beats: Beats) -> EcgStrip:
    starts: list[int] = []
    length, previous = 0, blocks[0]
    for block in blocks:
        if starts and not _follows(block, previous):
            length += max(0, round((block.t - previous.end_t) * fs_hz))
        starts.append(length)
        length, previous = length + len(block), block
    leads: dict[str, Floats] = {}
    for start, block in zip(starts, blocks, strict=True):
        values = block.values() * (MV_PER_UNIT[block.unit] / MV_PER_UNIT[unit])
        for name, column in zip(block.leads, values.T, strict=True):
            if name not in leads and len(leads) < MAX_LEADS:
                leads[name] = np.full(length, np.nan)
            if name in leads:
                leads[name][start : start + len(column)] = np.where(np.isfinite(column), column, np.nan)
    # A device's true rate may differ from the stated one. A beat must still point at its own sample.
    t = round(blocks[0].t, 6)
    edges_t = np.array([(block.t, block.end_t) for block in blocks]).ravel()
    edges = np.array(
        [(start, start + len(block)) for start, block in zip(starts, blocks, strict=True)]
    ).ravel()
    shifts_s = np.interp([at for at, _ in beats], np.maximum.accumulate(edges_t), t + edges / fs_hz - edges_t)
    beats = [
        (at + round(shift_s, 4), kind) for (at, kind), shift_s in zip(beats, shifts_s.tolist(), strict=True)
    ]
    return EcgStrip(t, fs_hz, unit, leads, beats)


def _intervals(blocks: list[Block], beats: Beats) -> RrStrip | None:
    runs: list[tuple[float, list[float]]] = []
    previous, is_broken = blocks[0], True
    for block in blocks:
        t, is_broken = block.t, is_broken or not _follows(block, previous)
        for rr_ms in block.values().ravel().tolist():
            if rr_ms and is_broken:
                runs.append((round(t, 6), []))
            if rr_ms:
                runs[-1][1].append(rr_ms)
            t, is_broken = t + rr_ms / 1000, not rr_ms
        previous = block
    return RrStrip([(t, np.array(rr_ms)) for t, rr_ms in runs], beats) if runs else None


def _follows(block: Block, previous: Block) -> bool:
    return block.follows_on and abs(block.t - previous.end_t) < MAX_EASED_S
