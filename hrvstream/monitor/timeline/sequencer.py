"""Puts one feed's chunks in order, and says where the signal is broken.

A chunk that starts where the last one ended, within the feed's jitter, passes straight through. Any
other is held, because what follows it tells the causes apart:

- the missing chunk arrives: they were reordered, and both pass;
- a later chunk fits after the held ones: their timestamps were off, and all pass;
- the old timeline carries on: the held chunk was stale, and is dropped;
- none of these within `reorder_s` of signal: the timeline moves to it, across a gap or a clock jump.

The newest signal is the live one. A chunk from well before the timeline is *old*, and waits apart. Any live
chunk shows that it was a backlog, and drops it. Only if none comes was it the device's clock that went back.
And where a backlog carries the timeline on between chunks from far ahead, the timeline moves to those. But
if the timeline is on time, chunks from ahead of it are a second device's.

Repeats are known by a checksum, and overlaps by their content, so a clock that steps back costs no data.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hrvstream.monitor.timeline.clock import MAX_RATE_ERROR
from hrvstream.monitor.timeline.jitter import SMOOTHING, Jitter
from hrvstream.monitor.timeline.lateness import LONGEST_BACKLOG_S, Lateness
from hrvstream.monitor.timeline.pieces import Piece, Placed, compact, undated_start

REMEMBERED_CHUNKS, CHECKSUM_BYTES = 128, 8
REMEMBERED_VALUES = 2048
REMEMBERED_HOLES = 16
MAX_HELD = 64
NEAR_S = 60.0  # A chunk further than this from the timeline is on another clock.
MAX_STAMP_ERROR_S = 2.0
OLD_S = 6.0  # A gateway that stamps a batch as it sends it is not this far out.
BACKLOG_PATIENCE_S = 6.0  # For a live chunk, while old ones fill a gap. Twice that, without times of arrival.
MOST_HELD_S = 15.0  # A replay that is faster than life need not wait for real time to pass.
CONTESTED_S, MOST_RIVAL_S = 2.5, 5.0
STAMP_RESOLUTION_S = 0.0011  # Many devices round to a millisecond.
UNALIGNED_TOLERANCE_S = 0.6  # For intervals that are stamped when they are sent, and not at their beat.
OVERLAP_PROOF = 8  # This many equal values don't occur by chance.
COUNTER_SIZES = (2**8, 2**16, 2**32)


@dataclass(slots=True)
class Sequencer:
    sample_s: float | None
    """The time between values; None where the values are themselves intervals in ms."""
    reorder_s: float
    scale: float = 1.0
    """The clock's true seconds per stated second."""
    earliest_t: float | None = None
    """Where the stream's previous feed ended. A piece without a time is never placed before that."""
    expected_t: float | None = None
    next_seq: int | None = None
    last_duration_s: float = 0.0
    interrupted: bool = False
    jitter: Jitter = field(default_factory=Jitter)
    held: list[Piece] = field(default_factory=list)
    checksums: bytearray = field(default_factory=bytearray)
    """Those of the latest chunks, each as CHECKSUM_BYTES, little-endian."""
    history: bytearray = field(default_factory=bytearray)
    holes: list[tuple[float, float]] = field(default_factory=list)
    old: list[Piece] = field(default_factory=list)
    ahead_t: float | None = None
    """Where the last piece ended that was dropped for being far ahead."""
    last_arrival: float | None = None
    last_stamp: tuple[float, float] | None = None
    """The newest start that differed from the one before, and when it arrived."""
    idle_s: float = 0.0
    """For how long pieces have been waiting with none that carries the timeline on."""
    rival_s: float = 0.0
    """Evidence that a second device is sending: other signal for moments that have been taken."""
    is_contested: bool = False
    lateness: Lateness = field(default_factory=Lateness)
    is_stamped: bool = False
    """The newest piece that was placed had a time, or was ECG with a counter."""

    @property
    def late_s(self) -> float:
        """Without stamps, what is lost would pass for lateness."""
        return self.lateness.late_s * self.is_stamped

    def quiet_s(self, now: float | None) -> float:
        """Since its newest signal arrived. It is infinite unless that came at the speed of life."""
        return math.inf if now is None or self.lateness.is_hurried else abs(now - self.lateness.heard_t)

    def successor(self, sample_s: float | None, reorder_s: float) -> "Sequencer":
        """For the stream's next feed, with what is known of the link."""
        return Sequencer(
            sample_s,
            reorder_s,
            earliest_t=self.expected_t,
            checksums=self.checksums,
            rival_s=self.rival_s,
            is_contested=self.is_contested,
            lateness=self.lateness.handed_over() if self.is_stamped else Lateness(),
        )

    def push(self, piece: Piece, counts: dict[str, int]) -> list[Placed]:
        if piece.start is not None or piece.seq is not None:
            checksum = piece.checksum.to_bytes(CHECKSUM_BYTES, "little")
            if checksum in self.checksums:
                tally(counts, "repeated_chunks")
                return []
            self.checksums += checksum
            del self.checksums[: -CHECKSUM_BYTES * REMEMBERED_CHUNKS]
        if self.held or self.old:
            is_timed = piece.arrival is not None and self.last_arrival is not None
            self.idle_s += abs((piece.arrival or 0) - (self.last_arrival or 0)) if is_timed else 0.0
        else:
            self.idle_s = 0.0
        self.idle_s += piece.duration_s * (piece.arrival is None)
        self.last_arrival = piece.arrival
        if (start := piece.start) is not None and (arrival := piece.arrival) is not None:
            if self.last_stamp and start == self.last_stamp[0]:  # Its clock has stopped, or is coarse.
                piece = replace(piece, start=start + arrival - self.last_stamp[1])
            else:
                self.last_stamp = start, arrival
        if self.expected_t is not None and piece.start != self.expected_t and self._is_old(piece):
            return self._push_old(piece, counts)
        if piece.start is not None and len(piece.values):
            self.jitter.observe(piece.start, piece.duration_s * self.scale, self.sample_s is None)
        if self.old:
            self._drop(self.old, counts)
            self.old, self.idle_s = [], 0.0
        if not self.held and self.expected_t is not None and self._is_next(piece):
            return [self._accept(piece)]
        self.held.append(piece)
        is_live = self.ahead_t is not None and abs((piece.start or 0) - self.ahead_t) <= MAX_STAMP_ERROR_S
        return self._release(counts, 0.0 if is_live else self.reorder_s)

    def knows(self, piece: Piece) -> bool:
        """Whether a piece for another feed is a repeat. If so, it is remembered for as long again."""
        checksum = piece.checksum.to_bytes(CHECKSUM_BYTES, "little")
        if is_known := checksum in self.checksums:
            self.checksums = self.checksums.replace(checksum, b"", 1) + checksum
        return is_known

    def drain(self, counts: dict[str, int]) -> list[Placed]:
        """Stop waiting for anything that is missing."""
        if self.old and not self._fills_a_hole(self.old[-1]):
            return self._go_back(counts, 0.0)
        return self._release(counts, 0.0)

    def _is_old(self, piece: Piece) -> bool:
        behind_s = -self._offset_s(piece)
        if behind_s - piece.duration_s <= OLD_S or not len(piece.values):
            return False
        return piece.start is None or not self._overlap(piece, behind_s, self._tolerance_s(), False)

    def _push_old(self, piece: Piece, counts: dict[str, int]) -> list[Placed]:
        self.old.append(piece)
        if self._fills_a_hole(piece):
            is_due = self.idle_s >= BACKLOG_PATIENCE_S * (1 + (piece.arrival is None))
        else:
            is_many = len(self.old) >= MAX_HELD or sum(one.duration_s for one in self.old) >= MOST_HELD_S
            is_due = (is_many and self.lateness.is_hurried) or self.idle_s >= self.reorder_s
        if is_due and (self.idle_s > self.last_duration_s or len(self.old) > 1 or piece.arrival is None):
            return self._go_back(counts, self.reorder_s)
        if len(self.old) > MAX_HELD:
            self._drop([self.old.pop(0)], counts)
        return []

    def _go_back(self, counts: dict[str, int], patience_s: float) -> list[Placed]:
        placed = self._release(counts, 0.0)
        self.held, self.old = self.old, []
        return [*placed, self._move_on(counts), *self._release(counts, patience_s)]

    def _fills_a_hole(self, piece: Piece) -> bool:
        middle = (self.expected_t or 0.0) + self._offset_s(piece) + piece.duration_s * self.scale / 2
        return any(start <= middle <= end for start, end in self.holes)

    def _drop(self, pieces: list[Piece], counts: dict[str, int]) -> None:
        """The timeline has gone on without them."""
        tally(counts, "late_chunks", len(pieces))
        rival_s = 0.0
        for piece in pieces:
            if self.is_contested:  # The timeline may have crossed to the other device, and left a hole.
                rival_s += piece.duration_s
            elif self._offset_s(piece) > 0 and not self._is_from_the_future(piece):
                self.ahead_t = piece.start and piece.start + piece.duration_s
            elif not self._fills_a_hole(piece):
                rival_s += piece.duration_s
        # A burst of messages that are sent again counts as little as one.
        self.rival_s = min(self.rival_s + 1.5 * min(rival_s, self.last_duration_s, 1.0), MOST_RIVAL_S)
        self.is_contested |= self.rival_s >= CONTESTED_S

    def _is_next(self, piece: Piece) -> bool:
        """The usual case, and what `_release` would find."""
        if piece.start == self.expected_t and (piece.seq is None or piece.seq == self.next_seq):
            return True
        return -self._offset_s(piece) <= STAMP_RESOLUTION_S and self._fits(piece, self._tolerance_s())

    def _release(self, counts: dict[str, int], patience_s: float) -> list[Placed]:
        placed = []
        while self.held:
            if self.expected_t is None:
                placed.append(self._begin())
            elif self._discard_known(counts):
                continue
            elif indices := self._continuation():
                tally(counts, "reordered_chunks", indices[0] > 0)
                placed += [self._accept(piece) for piece in self._take(indices, counts)]
                self.idle_s = 0.0
            elif self._may_wait(patience_s):
                break
            else:
                placed.append(self._move_on(counts))
        return placed

    def _may_wait(self, patience_s: float) -> bool:
        ahead_s = sum(piece.duration_s for piece in self.held if self._offset_s(piece) >= 0)
        is_many = len(self.held) >= MAX_HELD or sum(piece.duration_s for piece in self.held) >= MOST_HELD_S
        # Without times of arrival, a batch that was stamped as one can't be told from a step back so soon.
        idle_s = self.idle_s / 2 if self.last_arrival is None else self.idle_s
        return max(ahead_s, idle_s) < patience_s and not is_many

    def _begin(self) -> Placed:
        piece = self.held.pop(0)
        start = piece.start
        if start is None:
            start = undated_start(piece, self.earliest_t)
        self.holes.append((start - (NEAR_S if piece.arrival is None else LONGEST_BACKLOG_S), start))
        if start > self._present_t(piece) - OLD_S:  # It is on time, however late the last feed was.
            self.lateness = Lateness()
        return self._resume(piece, start)

    def _offset_s(self, piece: Piece) -> float:
        """How far ahead of the timeline the piece starts."""
        assert self.expected_t is not None
        if piece.start is not None:
            return piece.start - self.expected_t
        return (self._seq_offset(piece) or 0) * self.last_duration_s * self.scale

    def _seq_offset(self, piece: Piece) -> int | None:
        if piece.seq is None or self.next_seq is None:
            return None
        for size in COUNTER_SIZES:
            if 0.75 * size < self.next_seq <= size and piece.seq < 0.25 * size:
                return piece.seq + size - self.next_seq
        return piece.seq - self.next_seq

    def _tolerance_s(self) -> float:
        resolution = max(STAMP_RESOLUTION_S, 0.6 * (self.sample_s or 0.01))
        tolerance = resolution + self.jitter.tolerance_s(self.last_duration_s)
        if self.sample_s is None and self.jitter.drift_s > MAX_RATE_ERROR * max(self.last_duration_s, 1):
            return max(tolerance, UNALIGNED_TOLERANCE_S)
        return tolerance

    def _fits(self, piece: Piece, tolerance: float) -> bool:
        skipped = self._seq_offset(piece)
        if piece.start is None:
            return skipped == 0 or (skipped is None and not self.interrupted)
        error = abs(self._offset_s(piece))
        if skipped == 0 and not self.jitter.exact:
            return error <= max(tolerance, MAX_STAMP_ERROR_S / 2)
        # A counter that skips is overruled only by timestamps good enough to show a lost chunk.
        return error <= tolerance and (not skipped or tolerance < self.last_duration_s / 2)

    def _continuation(self) -> range | None:
        """Which held pieces carry the timeline on."""
        tolerance = self._tolerance_s()
        if self._fits(self.held[0], tolerance):
            return range(1)
        stamps_give_order = tolerance < 0.75 * self.last_duration_s
        ahead, previous = 0.0, -np.inf
        for index, piece in enumerate(self.held):
            offset = self._offset_s(piece)
            is_batched = -self.last_duration_s - tolerance <= offset <= ahead  # Stamped as they were sent.
            if (
                piece.start is None
                or piece.seq is not None
                or not (is_batched or abs(offset - ahead) <= MAX_STAMP_ERROR_S)
            ):
                break
            if stamps_give_order and offset < previous - tolerance:
                break
            was_batched = (
                index > 1 and abs(previous - self._offset_s(self.held[0])) < self.last_duration_s / 2
            )
            if abs(offset - ahead) <= max(tolerance, was_batched * self.last_duration_s / 2):
                return range(index + 1)
            ahead, previous = ahead + piece.duration_s * self.scale, offset
        for index, piece in enumerate(self.held):
            if (stamps_give_order or piece.seq is not None) and self._fits(piece, tolerance):
                return range(index, index + 1)
        return None

    def _take(self, indices: range, counts: dict[str, int]) -> list[Piece]:
        """Remove these pieces, and those that arrived before them and can no longer follow them."""
        taken = self.held[indices.start : indices.stop]
        if indices.start:
            offset = self._offset_s(taken[0])
            earlier = [
                (one, 0 < self._offset_s(one) - offset < NEAR_S and not self._is_from_the_future(one))
                for one in self.held[: indices.start]
            ]
            self._drop([one for one, can_follow in earlier if not can_follow], counts)
            self.held[: indices.stop] = [one for one, can_follow in earlier if can_follow]
        else:
            del self.held[: indices.stop]
        return taken

    def _discard_known(self, counts: dict[str, int]) -> bool:
        """Drop a piece whose time has passed as a gap, or cut off values that were already taken."""
        assert self.expected_t is not None
        for index, piece in enumerate(self.held):
            behind = -self._offset_s(piece)
            if behind <= STAMP_RESOLUTION_S or not len(piece.values):
                continue
            tolerance = self._tolerance_s()
            fits = self._fits(piece, tolerance)
            if not fits and self._fills_a_hole(piece):
                tally(counts, "late_chunks")
                del self.held[index]
                return True
            if piece.start is not None and (known := self._overlap(piece, behind, tolerance, fits)):
                tally(counts, "overlapping_chunks")
                rest = piece.values[known:]
                rest_s = len(rest) * self.sample_s if self.sample_s else float(rest.sum()) / 1000
                self.next_seq = piece.seq if len(rest) else None
                trimmed = replace(piece, values=rest, duration_s=rest_s, start=self.expected_t)
                self.held[index : index + 1] = [trimmed] if len(rest) else []
                return True
        return False

    def _overlap(self, piece: Piece, behind_s: float, tolerance_s: float, fits: bool) -> int:
        """How many values before the end of the history the piece starts, if their contents agree."""
        history, values = np.frombuffer(bytes(self.history), np.float32), compact(piece.values)
        if self.sample_s:
            step = self.sample_s * self.scale
            low = max(OVERLAP_PROOF if fits else 1, int((behind_s - tolerance_s) / step))
            lengths = np.arange(low, int((behind_s + tolerance_s) / step) + 2)
            errors = np.abs(lengths * step - behind_s)
        else:
            errors = np.abs(np.cumsum(history[::-1], dtype=np.float64) / 1000 - behind_s)
            lengths = np.arange(1, len(history) + 1)
        plausible = errors <= (min(tolerance_s, behind_s / 2) if fits else tolerance_s)
        for length in lengths[plausible][np.argsort(errors[plausible])].tolist():
            first = max(0, length - len(history))
            shared = values[4 * first : 4 * length]
            if not shared or not self.history.startswith(shared, 4 * (len(history) - length + first)):
                continue
            if not fits or (len(shared) >= 4 * OVERLAP_PROOF and shared[4:] != shared[:-4]):
                return int(length)
        return 0

    def _move_on(self, counts: dict[str, int]) -> Placed:
        assert self.expected_t is not None
        offsets = [self._offset_s(piece) for piece in self.held]
        on_the_newest_clock = [i for i, offset in enumerate(offsets) if (offset < 0) == (offsets[-1] < 0)]
        index = min(on_the_newest_clock, key=offsets.__getitem__)
        (piece,) = self._take(range(index, index + 1), counts)
        start = self.expected_t + offsets[index]
        if piece.start is None and not 0 < offsets[index] < NEAR_S:  # Only the arrival says when it was.
            start = undated_start(piece, self.expected_t)
        if start < self.expected_t - self._tolerance_s():
            tally(counts, "clock_jumps")
            self.holes, self.lateness = [], Lateness()
        else:
            tally(counts, "gaps")
            start = max(start, self.expected_t)
            self.holes.append((self.expected_t, min(start, self._present_t(piece) + OLD_S)))
            del self.holes[:-REMEMBERED_HOLES]
            if start > self._present_t(piece) + MAX_STAMP_ERROR_S:  # The clock has been put forward.
                self.lateness = Lateness()
        return self._resume(piece, start)

    def _present_t(self, piece: Piece) -> float:
        """By the timeline's clock, as the piece arrived. No backlog can be from after that."""
        least_s = None if self.lateness.is_hurried else self.lateness.least_s
        return math.inf if least_s is None or piece.arrival is None else piece.arrival - least_s

    def _is_from_the_future(self, piece: Piece) -> bool:
        return piece.start is not None and piece.start > self._present_t(piece) + OLD_S

    def _resume(self, piece: Piece, start: float) -> Placed:
        gap_s = None if self.expected_t is None else start - self.expected_t
        self.expected_t, self.history, self.ahead_t = start, bytearray(), None
        self.lateness.is_losing |= gap_s is not None
        self._accept(piece)
        return Placed(piece, start, gap_s)

    def _accept(self, piece: Piece) -> Placed:
        assert self.expected_t is not None
        if piece.start is not None and piece.start != self.expected_t and len(piece.values):
            tolerance = self._tolerance_s()
            self.expected_t += SMOOTHING * max(-tolerance, min(tolerance, piece.start - self.expected_t))
        self.expected_t += piece.duration_s * self.scale
        self.next_seq = None if piece.seq is None else piece.seq + 1
        self.last_duration_s = piece.duration_s or self.last_duration_s or 1.0
        self.interrupted = False
        self.is_stamped = piece.start is not None or (piece.seq is not None and self.sample_s is not None)
        if piece.arrival is not None and len(piece.values):
            self.lateness.observe(piece.arrival, self.expected_t)
        if self.rival_s:
            self.rival_s = max(0.0, self.rival_s - min(piece.duration_s, 1.0) / 2)
            self.is_contested &= self.rival_s > 0
        self.history += compact(piece.values[-REMEMBERED_VALUES:])
        del self.history[: -4 * REMEMBERED_VALUES]
        return Placed(piece)


def tally(counts: dict[str, int], kind: str, number: int = 1) -> None:
    if number:
        counts[kind] = counts.get(kind, 0) + number
