"""A stream's last minute and a half as it arrived, from which strips are cut."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections import deque

from msgspec import Struct

from hrvstream.engine.alarm_log.blocks import Block, end_of
from hrvstream.monitor import Monitor
from hrvstream.monitor.chunks import MV_PER_UNIT
from hrvstream.monitor.events import BeatKind
from hrvstream.monitor.monitor import tap
from hrvstream.monitor.stretch import Stretch

HISTORY_S = 90.0  # The onset of frequent_pvcs is a minute before its alarm, and a strip starts 15 s earlier.
MAX_BYTES = 4 * 1024 * 1024  # HISTORY_S of twelve leads at 1,000 Hz take 2 MiB as 16-bit counts.
MAX_SAVED_BYTES = 384 * 1024  # So that a checkpoint stays within the default max_payload of NATS.
MAX_BEATS = 2048
BLOCK_S = 12.0  # Just over the usual time between checkpoints, each of which ends a block anyway.
MAX_LOOSE = 128
CLOCK_WENT_BACK_S = 1.0

SYMBOLS: dict[BeatKind, str] = {
    "normal": "N",
    "supraventricular": "S",
    "ventricular": "V",
    "paced": "/",
    "unknown": "Q",
}
"""As in WFDB's annotations."""

_CODES = {kind: ord(symbol) for kind, symbol in SYMBOLS.items()}
_BLOCK_OVERHEAD_BYTES = 400
_SLACK_S = 0.1  # A cut is at the nearest sample.


class Excerpt(Struct, frozen=True, gc=False):
    """Part of a history."""

    blocks: list[Block] = []
    beats_t: list[float] = []
    symbols: str = ""
    """One of `SYMBOLS` for each beat."""


class RecentSignal:
    """The monitor adds to `loose`. Call `tidy` after each piece of analysis."""

    def __init__(self, monitor: Monitor, saved: Excerpt | None = None) -> None:
        saved = saved or Excerpt()
        self.loose: list[Stretch] = []
        self.unit = "mV"
        """Of the newest ECG. Change it with `note_unit`."""
        self._blocks = deque(saved.blocks)
        self._size_bytes = sum(map(_size_bytes, saved.blocks))
        self._has_new_blocks = False
        self._beats_t = array("d", saved.beats_t)
        self._symbols = bytearray(saved.symbols.encode())
        self._beats_before_jump: int | None = None
        """While what is loose is on a clock that has been set back."""
        self._mv_per_adc: float | None = None
        self.follow(monitor)

    def follow(self, monitor: Monitor) -> None:
        self._pack()
        self.monitor = monitor
        self._mv_per_adc = monitor.settings.mv_per_adc
        tap(monitor, self.loose)

    @property
    def end_t(self) -> float:
        if self.loose:
            return end_of(self.loose[-1])
        return self._blocks[-1].end_t if self._blocks else -math.inf

    @property
    def last_beat_t(self) -> float | None:
        return self._beats_t[-1] if self._symbols else None

    def note_unit(self, unit: str) -> None:
        self._pack()
        self.unit = unit

    def add_beat(self, t: float, kind: BeatKind) -> None:
        if self._symbols and t < self._beats_t[-1]:
            self._beats_before_jump = len(self._symbols)
        self._beats_t.append(t)
        self._symbols.append(_CODES[kind])

    def has_gone_back(self) -> bool:
        """Whether the newest input is on a clock that has been set back."""
        return self._count_before_jump() < len(self.loose)

    def tidy(self, keep_from_t: float = math.inf) -> None:
        if loose := self.loose:
            is_short = len(loose) < MAX_LOOSE and 0 <= loose[-1].t - loose[0].t < BLOCK_S
            if not (is_short and loose[-1].follows_on):
                self._pack()
        if self._has_new_blocks:
            self._has_new_blocks = False
            self._forget_before(min(keep_from_t, self._blocks[-1].end_t - HISTORY_S))

    def cut(self, from_t: float, to_t: float, before_jump: bool = False) -> Excerpt:
        """With `before_jump`, it is on the clock as it was before `has_gone_back`."""
        self._pack(self._count_before_jump() if before_jump else None)
        blocks = [part for block in self._blocks if (part := block.between(from_t, to_t))]
        times, count = self._beats_t, self._beats_before_jump or len(self._symbols)
        beats = slice(bisect_left(times, from_t, 0, count), bisect_right(times, to_t, 0, count))
        return Excerpt(blocks, self._beats_t[beats].tolist(), self._symbols[beats].decode())

    def save(self, seconds: float, keep_from_t: float) -> Excerpt:
        """At least the newest `seconds`, and all since `keep_from_t`, as far as there is room."""
        self._pack()
        from_t = min(keep_from_t, self.end_t - seconds)
        self.tidy(keep_from_t)
        blocks, room_bytes = [], MAX_SAVED_BYTES
        for block in reversed(self._blocks):
            room_bytes -= _size_bytes(block)
            if block.end_t <= from_t or room_bytes < 0:
                break
            blocks.append(block.between(from_t - _SLACK_S, math.inf) or block)
        first = bisect_left(self._beats_t, blocks[-1].t if blocks else math.inf)
        return Excerpt(blocks[::-1], self._beats_t[first:].tolist(), self._symbols[first:].decode())

    def _count_before_jump(self) -> int:
        end_t = self._blocks[-1].end_t if self._blocks else -math.inf
        for count, stretch in enumerate(self.loose):
            if not stretch.follows_on:
                end_t = end_of(self.loose[count - 1]) if count else end_t
                if stretch.t < end_t - CLOCK_WENT_BACK_S:
                    return count
        return len(self.loose)

    def _pack(self, count: int | None = None) -> None:
        run: list[Stretch] = []
        for stretch in self.loose[:count]:
            if run and not (stretch.follows_on and stretch.leads == run[0].leads):
                self._add(run)
                run = []
            run.append(stretch)
        if run:
            self._add(run)
        del self.loose[:count]
        if not self.loose:
            self._beats_before_jump = None

    def _add(self, run: list[Stretch]) -> None:
        first, blocks = run[0], self._blocks
        if not any(len(stretch.values) for stretch in run):
            return
        if blocks and not first.follows_on and first.t < blocks[-1].end_t - CLOCK_WENT_BACK_S:
            blocks.clear()
            self._size_bytes, earlier = 0, slice(self._beats_before_jump)
            del self._beats_t[earlier], self._symbols[earlier]
        blocks.append(Block.of(run, *self._unit_of(first)))
        self._size_bytes += _size_bytes(blocks[-1])
        self._has_new_blocks = True

    def _unit_of(self, stretch: Stretch) -> tuple[str, float]:
        """The unit that it was sent in, and the factor that the monitor has applied."""
        if not stretch.in_mv:
            return "adc" if stretch.fs_hz else "ms", 1.0
        if self.unit != "adc":
            return self.unit, MV_PER_UNIT[self.unit]
        return ("adc", self._mv_per_adc) if self._mv_per_adc else ("mV", 1.0)

    def _forget_before(self, t: float) -> None:
        blocks = self._blocks
        while len(blocks) > 1 and (blocks[0].end_t < t or self._size_bytes > MAX_BYTES):
            self._size_bytes -= _size_bytes(blocks.popleft())
        first = max(bisect_left(self._beats_t, blocks[0].t), len(self._symbols) - MAX_BEATS)
        del self._beats_t[:first], self._symbols[:first]


def _size_bytes(block: Block) -> int:
    return len(block.data) + _BLOCK_OVERHEAD_BYTES
