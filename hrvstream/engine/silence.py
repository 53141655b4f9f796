"""Judging that a stream has fallen silent, without blaming a device for the engine's own deafness.

Where input comes from a log, a stream's events must depend on that log alone, or a worker that takes over
would not repeat them exactly. So this, the one judgement that needs a clock, is not acted on there: it goes
to `log`, and comes back to the engine in its place among the input.
"""

from collections.abc import Callable

from hrvstream.engine.items import Silence
from hrvstream.engine.stream import TOO_LITTLE_DATA, Stream
from hrvstream.monitor import Event

STALL_S = 2.0  # Ticks this far apart mean that the process was frozen, and heard nothing.
JUDGE_AGAIN_S = 5.0
WAITING_S = 3.0  # Input that has been queued for less may yet be what a stream needs.


class SilenceWatch:
    def __init__(
        self, now: float, unix_time: Callable[[], float], log: Callable[[Silence], None] | None
    ) -> None:
        self._unix_time = unix_time
        self._log = log
        self._listening_since = now
        self._now = self._heard_until = self._running_since = now
        self._deaf_because: str | None = None

    def tick(self, now: float, deaf_because: str | None) -> bool:
        """Returns whether streams may be judged: after a freeze, what arrived has not been read yet."""
        stalled, self._now, self._deaf_because = now - self._now > STALL_S, now, deaf_because
        if stalled:
            self._running_since = now
        if stalled or deaf_because:
            self._listening_since = now
        if stalled or not deaf_because:
            self._heard_until = now
        return not stalled

    def listen_from(self, now: float) -> None:
        self._listening_since = now

    def listened_s(self, stream: Stream) -> float:
        """Once the engine can hear again, a device gets its full time before it is blamed."""
        return self._now - max(stream.heard_at, self._listening_since)

    def is_overdue(self, stream: Stream) -> bool:
        """Whoever is to blame, it has gone too long with neither a heart rate nor an alarm."""
        return (
            not stream.standby
            and self._now - max(stream.vouched_at, self._running_since) >= stream.patience_s
        )

    def judge_queued(self, stream: Stream, oldest_at: float) -> list[Event] | None:
        """Of a stream whose input has been waiting since then."""
        if stream.is_lost or self._now - oldest_at < WAITING_S or not self.is_overdue(stream):
            return None
        cause = "Not monitored: the engine has fallen behind. The device may be working"
        return stream.cut_off(self._now - stream.heard_at, round(self._unix_time(), 3), cause)

    def judge(self, stream: Stream) -> list[Event] | None:
        """Of a stream that `is_quiet`. None if that changes nothing yet."""
        now, limit_s, deaf_because = self._now, stream.signal_lost_s, self._deaf_because
        silent_s, now_t = now - stream.heard_at, round(self._unix_time(), 3)
        is_overdue = self.is_overdue(stream)
        is_silent = is_overdue or self.listened_s(stream) >= limit_s
        cause = deaf_because and f"Not monitored: {deaf_because}. The device may be working"
        if not cause and stream.missed_input:
            cause = f"No data for {silent_s:.0f} s; the engine refused or missed the last messages"
        elif not cause and silent_s < limit_s:
            cause = TOO_LITTLE_DATA
        if not self._log:
            return stream.lose_signal(silent_s, now_t, cause) if deaf_because or is_silent else None
        if deaf_because:
            # The data may be in the log, to be read later as if nothing had happened.
            if now - self._heard_until >= limit_s or is_overdue:
                return stream.cut_off(silent_s, now_t, cause)
        elif is_silent and now - stream.silence_logged_at >= JUDGE_AGAIN_S:
            stream.note_silence_logged(now)
            self._log(Silence(stream.id, stream.heard_position, round(silent_s, 3), now_t, cause))
        return None
