"""The guard behind the interval model: an NN interval is near the last one, on this patient's own scale.

The model takes for normal whatever it was not shown. The guard knows that a sinus node
moves in steps of about its usual size. It swings further in a sigh or a deep breath, but then it starts
from a steady beat, and doesn't jump straight back. The guard can only take an interval out.

A step is the logarithm of the ratio of two intervals, so 0.1 is about 10%.
"""

import math
from dataclasses import dataclass

# These were set on the odd-numbered subjects of nsr2db, with mitdb and incartdb in view.
USUAL_STEPS = 4.0  # The limit, in the patient's mean steps.
LEAST_LIMIT, MOST_LIMIT = 0.05, 0.3  # The first is a few samples of a coarse clock.
FIRST_STEP, REMEMBERED_STEPS = 0.025, 32
PLAIN_BEAT_LIMITS = 2.0  # For a beat that a clean ECG shows to be normal.
GROWTH, FADING = 1.1, 0.8  # A swing raises the limit above its own step, and that fades with each beat.
SWING_AFTER = 3  # NN intervals in a row.
SLOWING_LIMITS, QUICKENING_LIMITS, LARGEST_SWING = 2.25, 1.5, 0.45  # The vagus nerve acts at once.
MOST_BACK, MOST_ON = 0.5, 3.0  # The next step, as a share of a swing's.
FIRST_STEP_MS = 60.0  # The most between the first NN interval and the next.
FAR, AGREEING_IF_FAR = 0.3, 5
DOUBLED = 0.55  # Or halved, as when a strap takes every other beat, or each T wave too.
SPIKE = 0.85  # Of the limit, for a step that the next takes back.
UNLIKELY = 0.002  # The chance of so many equal intervals in a row.
LOST_AFTER = 8  # Intervals in a row that only the guard has refused, with no step beyond MOST_LIMIT.
LONGEST_HOLD = 20  # Any more are taken for a rhythm that is so even.


@dataclass(slots=True)
class IntervalGuard:
    level_ms: float = 0.0
    """The last NN interval, or 0 before the first."""
    in_a_row: int = 0
    """NN intervals, up to the one before the newest."""
    swing: float = 0.0
    """The largest of their steps, faded."""
    refused_in_a_row: int = 0
    """Intervals that count towards LOST_AFTER, up to the one before the newest."""
    usual_step: float = FIRST_STEP
    limit: float = USUAL_STEPS * FIRST_STEP
    """Of a step. It follows the usual one."""
    steps: int = 1
    newest_ms: float = 0.0
    step: float = 0.0
    """From the level to the newest interval."""
    is_plain: bool = False
    agreeing: int = 0
    """Steps in a row that were within the limit, up to the newest interval and whatever their level."""
    repeats: int = 0
    """How many intervals in a row the newest equals. A strap that loses the beats may hold its last value."""
    repeat_share: float = 0.5
    """Of the steps between NN intervals. It is high on a coarse clock."""

    def add(self, rr_ms: float, is_plain: bool) -> None:
        agrees = self.newest_ms and abs(math.log(rr_ms / self.newest_ms)) <= self.limit
        self.agreeing = self.agreeing + 1 if agrees else 0
        self.repeats = self.repeats + 1 if rr_ms == self.newest_ms else 0
        self.newest_ms, self.is_plain = rr_ms, is_plain
        self.step = math.log(rr_ms / self.level_ms) if self.level_ms else 0.0

    def fits(self, next_ms: float | None = None) -> bool:
        """Whether the newest interval could be NN. Only the next can show that a large step is a swing."""
        step, limit = self.step, self.limit * (PLAIN_BEAT_LIMITS if self.is_plain else 1.0)
        if GROWTH * self.swing > limit:
            limit = GROWTH * self.swing
        next_step = math.log(next_ms / self.newest_ms) if next_ms else 0.0
        if not self.level_ms:
            return abs(next_step) <= limit and abs(next_step) * self.newest_ms <= FIRST_STEP_MS
        if self.repeats and self._is_held(next_ms):
            return False
        if abs(step) <= limit:
            return not (step * next_step < 0 and abs(step) > SPIKE * limit and abs(next_step) > SPIKE * limit)
        if self.in_a_row:
            is_swing = next_ms is not None and -MOST_BACK < next_step / step < MOST_ON
            reach = min((SLOWING_LIMITS if step > 0 else QUICKENING_LIMITS) * limit, LARGEST_SWING)
            return is_swing and self.in_a_row >= SWING_AFTER and abs(step) <= reach
        # A new rate is taken up once it holds. The step to it is never between two NN intervals.
        return abs(next_step) <= limit and self.agreeing >= self._agreeing_needed(abs(step))

    def settle(self, seems_nn: bool, next_ms: float | None) -> bool:
        """The last word on the newest interval. Without a next one, the run has ended."""
        is_nn = seems_nn and self.fits(next_ms)
        step = abs(self.step) if self.in_a_row else 0.0
        if seems_nn and self.in_a_row:  # One that doesn't fit counts too, or the limit could hardly grow.
            self.steps += self.steps < REMEMBERED_STEPS
            self._learn(min(step, self.limit), self.steps)
            self.repeat_share += ((not step) - self.repeat_share) / self.steps
        if is_nn:
            self.level_ms = self.newest_ms
        if is_nn and next_ms:
            self.in_a_row, self.swing = self.in_a_row + 1, max(step, FADING * self.swing)
        else:
            self.in_a_row, self.swing = 0, 0.0
        if seems_nn and next_ms and not is_nn:
            self._refuse(abs(math.log(next_ms / self.newest_ms)))
        else:
            self.refused_in_a_row = 0
        return is_nn

    def _refuse(self, next_step: float) -> None:
        """A heart that slows often swings more too. By its old limit, the new rate would never hold."""
        self.refused_in_a_row = self.refused_in_a_row + 1 if next_step <= MOST_LIMIT else 0
        if self.refused_in_a_row >= LOST_AFTER:
            self._learn(next_step, LOST_AFTER)

    def _learn(self, step: float, among: int) -> None:
        self.usual_step += (step - self.usual_step) / among
        limit = USUAL_STEPS * self.usual_step
        self.limit = LEAST_LIMIT if limit < LEAST_LIMIT else MOST_LIMIT if limit > MOST_LIMIT else limit

    def _agreeing_needed(self, step: float) -> int:
        if step > DOUBLED and not self.is_plain:  # A level that has only just been learnt is given up sooner.
            return max(AGREEING_IF_FAR, self.steps)
        return AGREEING_IF_FAR if step > FAR else 1

    def _is_held(self, next_ms: float | None) -> bool:
        repeats = self.repeats + (next_ms == self.newest_ms)
        return 2 < repeats <= LONGEST_HOLD and self.repeat_share**repeats < UNLIKELY
