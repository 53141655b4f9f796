"""The alarm log's records. They are stored as MessagePack, and may only gain fields that have defaults."""

import hashlib
from typing import Any, Self

from msgspec import Struct, json
from msgspec.structs import replace

from hrvstream.monitor import Alarm, MonitorSettings
from hrvstream.monitor.settings import as_given

MAX_NOTE_CHARS = 2000


class Episode(Struct, frozen=True, gc=False):
    """One alarm, from being raised to being cleared. Only the engine that has its stream makes one.

    `onset`, `raised` and `cleared` are by the data's clock, and the other times by the engine's.
    """

    id: str
    stream: str
    name: str
    severity: str
    message: str
    onset: float
    raised: float
    logged_t: float
    """When the input that raised it arrived."""
    display_name: str | None = None
    cleared: float | None = None
    discharged: float | None = None
    strip_bytes: int = 0
    has_whole_strip: bool = False
    settings: str = ""
    """As JSON, those of the monitor that were not the defaults. It is empty where they are not known."""

    @classmethod
    def of(
        cls,
        alarm: Alarm,
        timeline_t: float,
        logged_t: float,
        display_name: str | None,
        settings: MonitorSettings,
    ) -> Self:
        """`timeline_t` tells apart two alarms at the same time of a clock that has started again."""
        name = f"{alarm.stream} {alarm.name} {alarm.t:.3f} {timeline_t:.6f}"
        return cls(
            hashlib.blake2s(name.encode(), digest_size=8).hexdigest(),
            *(alarm.stream, alarm.name, alarm.severity, alarm.message, alarm.onset, alarm.t),
            *(logged_t, display_name),
            settings=_settings_text(settings),
        )

    def ended_unobserved(self, t: float) -> Self:
        """Cleared at `t` by the engine's clock, where no data can date its end."""
        return replace(self, cleared=round(self.raised + max(0.001, t - self.logged_t), 3))

    def merged(self, other: Self) -> Self:
        return replace(
            min(self, other, key=lambda one: (one.logged_t, one.onset, one.message, one.display_name or "")),
            cleared=_earliest(self.cleared, other.cleared),
            discharged=_earliest(self.discharged, other.discharged),
            strip_bytes=max(self.strip_bytes, other.strip_bytes),
            has_whole_strip=self.has_whole_strip or other.has_whole_strip,
            settings=max(self.settings, other.settings),
        )


class Review(Struct, frozen=True, gc=False):
    """That somebody has seen an episode. Any worker may make one, so it is a record of its own."""

    acknowledged: float
    changed_t: float
    note: str = ""
    verdict: bool | None = None

    def merged(self, other: Self) -> Self:
        newer = max(self, other, key=lambda one: (one.changed_t, one.note, str(one.verdict)))
        return replace(newer, acknowledged=min(self.acknowledged, other.acknowledged))


def _settings_text(settings: MonitorSettings) -> str:
    return json.encode(_differing(as_given(settings), as_given(MonitorSettings()))).decode()


def _differing(table: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _differing(value, defaults[key]) if isinstance(value, dict) else value
        for key, value in table.items()
        if value != defaults.get(key)
    }


def _earliest(one: float | None, other: float | None) -> float | None:
    return other if one is None else one if other is None else min(one, other)
