"""A stream's RR chunks: put in order, checked, and given their times.

An interval that no heart could produce is counted and ends the run. A long one may be a pause or a
sensor that lost the beats, and nothing here can tell which, so it raises `poor_signal` and not `asystole`.
"""

import math
from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.features.intervals import SECONDS_BELOW
from hrvstream.monitor.chunks import RrChunk
from hrvstream.monitor.events import WINDOW_S
from hrvstream.monitor.guard import LONGEST_GAP_S, SPAN_S
from hrvstream.monitor.reporter import Reporter
from hrvstream.monitor.stretch import Stretch
from hrvstream.monitor.timeline.clock import Clock
from hrvstream.monitor.timeline.pieces import Piece, Placed
from hrvstream.monitor.timeline.sequencer import MAX_STAMP_ERROR_S, NEAR_S, Sequencer, tally

LONGEST_ELAPSED_MS = 3_600_000.0  # A larger value is an error code, not time that passed.
POOR_AFTER_REFUSED = 3
ALARM_AFTER_REFUSED = 10  # Intervals that are far too short hardly move the clock.
USABLE_AFTER_ADMITTED = 3


@dataclass(slots=True)
class RrFeed:
    sequencer: Sequencer
    clock: Clock | None = None
    position: float = 0.0
    """Seconds since the first interval began, summed in whole µs so that chunks make no difference."""
    windows: int = 0
    usable_s: float = 0.0
    refused: int = 0
    """Intervals in a row outside the window's limits."""
    admitted: int = 0

    def push(self, chunk: RrChunk, now: float | None, reporter: Reporter) -> None:
        if not chunk.contact:
            self._without_intervals(chunk, now, reporter)
            return
        values = self._with_elapsed_times(chunk, reporter)
        duration_s = float(values.sum()) / 1000
        start = None if chunk.t is None or not len(values) else chunk.t - duration_s
        if len(values) or chunk.seq is not None:
            for placed in self.sequencer.push(
                Piece.of(values, [], duration_s, start, chunk.seq, now), reporter.counts
            ):
                self._place(placed, reporter)

    def flush(self, reporter: Reporter) -> None:
        for placed in self.sequencer.drain(reporter.counts):
            self._place(placed, reporter)

    def _without_intervals(self, chunk: RrChunk, now: float | None, reporter: Reporter) -> None:
        self.flush(reporter)
        t = next((t for t in (chunk.t, now, self.sequencer.expected_t) if t is not None), 0.0)
        self.sequencer.interrupted, self.sequencer.next_seq = True, None
        reporter.pieces += 1
        reporter.interrupt()
        reporter.lead_off(t, t, "The sensor has no contact with the skin")

    def _with_elapsed_times(self, chunk: RrChunk, reporter: Reporter) -> Floats:
        """The intervals, with 0 for each that can't be time that really passed."""
        values = np.where((chunk.rr_ms > 0) & (chunk.rr_ms <= LONGEST_ELAPSED_MS), chunk.rr_ms, 0.0)
        expected_t = self.sequencer.expected_t
        if chunk.t is not None and expected_t is not None and chunk.t > expected_t:
            too_long = values > reporter.settings.window.max_rr_ms
            if too_long.any() and chunk.t - values.sum() / 1000 < expected_t - MAX_STAMP_ERROR_S:
                values[too_long] = 0.0  # The timestamps leave no room for them.
        return values

    def _place(self, placed: Placed, reporter: Reporter) -> None:
        piece = placed.piece
        reporter.pieces += len(piece.values) > 0
        reporter.note_link(self.sequencer.is_contested, self.sequencer.late_s)
        if placed.resumes_at is not None:
            if placed.gap_s and placed.gap_s > 0:
                end_t = placed.resumes_at - placed.gap_s
                if piece.arrival is None:
                    reporter.gap(end_t, placed.gap_s)
                _wait(end_t, min(placed.gap_s, LONGEST_GAP_S), reporter)
            self._resume(placed.resumes_at, placed.gap_s, reporter)
        assert self.clock is not None
        if piece.start is not None:
            self.clock.observe(self.position, piece.start)
            self.sequencer.scale = self.clock.scale
        if reporter.tap is not None:
            t, follows_on = self.clock.time(self.position), placed.resumes_at is None
            reporter.tap.append(Stretch(t, follows_on, piece.values, []))
        for rr_ms in piece.values.tolist():
            self._interval(rr_ms, self.clock, reporter)

    def _resume(self, t: float, gap_s: float | None, reporter: Reporter) -> None:
        if self.clock and gap_s is not None and 0 <= gap_s <= NEAR_S:
            reporter.interrupt()
            self._advance(max(0.0, t - self.clock.time(self.position)) / self.clock.scale, False, reporter)
            self.clock.resume(self.position, t)
        else:
            reporter.resume(t, clock_went_back=gap_s is not None and gap_s < 0)
            self.clock, self.position, self.windows, self.usable_s = Clock(t), 0.0, 0, 0.0

    def _interval(self, rr_ms: float, clock: Clock, reporter: Reporter) -> None:
        admitted = reporter.window.admits(rr_ms)
        if not admitted:
            tally(reporter.counts, "invalid_intervals")
            reporter.interrupt()
            _wait(clock.time(self.position), min(rr_ms / 1000, 2 * SPAN_S), reporter)
        self._advance(rr_ms / 1000, admitted, reporter)
        t = clock.time(self.position)
        self.refused, self.admitted = (0, self.admitted + 1) if admitted else (self.refused + 1, 0)
        poor = reporter.rules.signal.noise is not None and self.admitted < USABLE_AFTER_ADMITTED
        if poor or self.refused >= POOR_AFTER_REFUSED:
            hint = "; are they in seconds, and not ms?" if 0 < rr_ms < SECONDS_BELOW else ""
            reporter.noisy(
                t,
                f"The intervals are outside what a heart produces{hint}",
                self.refused >= ALARM_AFTER_REFUSED,
            )
        else:
            reporter.usable(t)
        if rr_ms >= reporter.settings.window.min_rr_ms:
            reporter.beat(t, rr_ms if admitted else None)
        limits = reporter.settings.alarms
        if admitted:
            reporter.pass_time(t, rr_ms / 1000)
        elif rr_ms >= 1000 * limits.asystole_s:
            reporter.rules.signal.dropped_beats(t, t - rr_ms / 1000, limits.poor_signal_s, reporter.status)

    def _advance(self, elapsed_s: float, usable: bool, reporter: Reporter) -> None:
        """Let time pass, closing each window that ends before it has."""
        assert self.clock is not None
        end = round(self.position + elapsed_s, 6)
        while (boundary := (self.windows + 1) * WINDOW_S) <= end:
            self.usable_s += usable * (boundary - self.position)
            if end - boundary <= NEAR_S:
                reporter.close_window(self.clock.time(boundary), self.usable_s / WINDOW_S)
            self.position, self.windows, self.usable_s = boundary, self.windows + 1, 0.0
        self.usable_s += usable * (end - self.position)
        self.position = end


def _wait(from_t: float, seconds: float, reporter: Reporter) -> None:
    """Time without a usable interval passes a second at a time, so that an alarm comes when it is due."""
    for passed_s in range(math.ceil(seconds)):
        step_s = min(1.0, seconds - passed_s)
        reporter.pass_time(from_t + passed_s + step_s, step_s, step_s / 2)
