"""How many ectopic beats the last minute held."""

from dataclasses import dataclass, field

from msgspec import Struct
from msgspec.structs import replace

from hrvstream.monitor.events import WINDOW_S, BeatKind, Ectopy

WINDOWS = 60 // WINDOW_S
LEAST_READABLE_S = 30.0


class Counted(Struct, frozen=True, array_like=True, gc=False):
    """In one window."""

    ventricular: int
    supraventricular: int
    readable_s: float


@dataclass(slots=True)
class EctopyCounter:
    open_ventricular: int = 0
    open_supraventricular: int = 0
    closed: list[Counted] = field(default_factory=list)
    """The last minute's windows."""

    @property
    def ventricular(self) -> int:
        return sum(window.ventricular for window in self.closed)

    @property
    def span_s(self) -> float:
        return WINDOW_S * len(self.closed)

    def observe(self, kind: BeatKind) -> None:
        self.open_ventricular += kind == "ventricular"
        self.open_supraventricular += kind == "supraventricular"

    def close_window(self, readable_s: float) -> None:
        self.closed = [
            *self.closed[1 - WINDOWS :],
            Counted(self.open_ventricular, self.open_supraventricular, readable_s),
        ]
        self.open_ventricular = self.open_supraventricular = 0

    def drop_supraventricular(self) -> None:
        """In AF no beat is early, and those counted just before it was noticed were its own."""
        self.closed = [replace(window, supraventricular=0) for window in self.closed]

    def rates(self) -> Ectopy | None:
        readable_s = sum(window.readable_s for window in self.closed)
        if readable_s < LEAST_READABLE_S:
            return None
        supraventricular = sum(window.supraventricular for window in self.closed)
        return Ectopy(
            round(60 * self.ventricular / readable_s, 1), round(60 * supraventricular / readable_s, 1)
        )
