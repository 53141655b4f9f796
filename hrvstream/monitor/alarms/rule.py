"""What a rule is. The `Reporter` makes one of each that `alarm_table` names, and shows it the stream."""

from typing import Protocol

from msgspec import Struct

from hrvstream.monitor.alarms.signal import SignalAlarms
from hrvstream.monitor.rhythm.ectopy import EctopyCounter
from hrvstream.monitor.rhythm.normal import Seen
from hrvstream.monitor.settings import MonitorSettings
from hrvstream.monitor.status import StreamStatus


class Watched(Protocol):
    """The stream, as a rule sees it."""

    settings: MonitorSettings
    """The limits are in `settings.alarms`. They may change between any two calls."""
    status: StreamStatus
    """`raise_alarm` and `clear_alarm` do nothing if the alarm is already so."""

    @property
    def signal(self) -> SignalAlarms: ...

    @property
    def ectopy(self) -> EctopyCounter: ...


class Rule(Struct, tag=True):
    """Override what the alarm needs. Its fields are its memory: give each a default, and they are saved.

    >>> class SlowBeat(Rule):
    ...     def beat(self, t, rr_ms, seen, stream):
    ...         if rr_ms and rr_ms > 60_000 / stream.settings.alarms.bradycardia_bpm:
    ...             stream.status.raise_alarm("bradycardia", t, t - rr_ms / 1000, "One slow beat")
    """

    def beat(self, t: float, rr_ms: float | None, seen: Seen | None, stream: Watched) -> None:
        """A beat at `t`. `rr_ms` is None after a gap or noise, and `seen` is None without an ECG."""

    def window(self, t: float, is_ecg: bool, stream: Watched) -> None:
        """Another 10 s have ended at `t`."""

    def interrupt(self) -> None:
        """The heart is fibrillating, so the beats so far are not of the next rhythm."""
