"""What `analyze` tells the reader at the end, gathered in bounded memory."""

from collections import Counter
from collections.abc import Iterable, Mapping

from msgspec.structs import asdict

from hrvstream.cli.sources import clock_time
from hrvstream.monitor import Alarm, Beat, Event, Status, Window
from hrvstream.monitor.chunks import Chunk, EcgChunk
from hrvstream.recordings import Recording

_LEAST_GAP_S = 0.05


class Summary:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._intervals = 0
        self._intervals_ms = 0.0
        self._featured: Beat | None = None
        self._rhythms: Counter[str] = Counter()
        self._kinds: Counter[str] = Counter()
        self._most_ectopy: dict[str, tuple[float, float]] = {}  # By kind: the rate, and when
        self._lead_states: dict[str, Counter[str]] = {}
        self._alarms: Counter[str] = Counter()
        self._first_onsets: dict[str, float] = {}
        self._state_s: dict[str, float] = {}
        self._status: Status | None = None
        self._gaps: list[tuple[float, float]] = []  # Those that end after the last change of state
        self._data_end_t: float | None = None

    def add_chunk(self, chunk: Chunk) -> None:
        """A gap in a file changes no state, and must not count as time in the state before it."""
        t = chunk.t or 0.0
        if isinstance(chunk, EcgChunk):
            start_t, end_t = t, t + len(chunk.samples) / chunk.fs_hz
        else:
            start_t, end_t = t - float(chunk.rr_ms.sum()) / 1000, t
        if self._data_end_t is not None and start_t - self._data_end_t > _LEAST_GAP_S:
            self._gaps.append((self._data_end_t, start_t))
        self._data_end_t = end_t

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            match event:
                case Beat():
                    self._kinds[event.kind] += 1
                    if event.rr_ms is not None:
                        self._intervals += 1
                        self._intervals_ms += event.rr_ms
                    if event.hrv is not None:
                        self._featured = event
                case Window():
                    self._add_window(event)
                case Alarm(active=True):
                    self._alarms[event.name] += 1
                    self._first_onsets.setdefault(event.name, event.onset)
                case Status():
                    self._state_s = self._states_until(event.t)
                    self._status = event
                    self._gaps = [gap for gap in self._gaps if gap[1] > event.t]

    def text(self, faults: Mapping[str, int]) -> str:
        start_t = self._recording.start_t
        leads = [f"{name}: {_shares(states)}" for name, states in self._lead_states.items()]
        rate = f"{60_000 * self._intervals / self._intervals_ms:.1f} bpm" if self._intervals else "unknown"
        alarms = [
            f"{name} {count:,} (first at {self._elapsed(self._first_onsets[name])})"
            for name, count in self._alarms.items()
        ]
        rows = {
            "Beats": f"{self._kinds.total():,}",
            "Beat kinds": self._beat_kinds(),
            "Most ectopy": self._ectopy(),
            "Mean heart rate": rate,
            "Last RR window": self._features(),
            "Rhythm": _shares(self._rhythms),
            "Signal": _shares(self._states_until(start_t + self._recording.duration_s)),
            "Leads": "; ".join(leads) if len(leads) > 1 else "",
            "Alarms": ", ".join(alarms) or "none",
            "Input faults": ", ".join(f"{name} {count:,}" for name, count in faults.items() if count),
        }
        return "\n".join(f"{title:<17}{value}" for title, value in rows.items() if value)

    def _add_window(self, window: Window) -> None:
        self._rhythms[window.rhythm.label] += 1
        for name, state in (window.leads or {}).items():
            self._lead_states.setdefault(name, Counter())[state] += 1
        for field, per_min in asdict(window.ectopy).items() if window.ectopy else ():
            kind = field.removesuffix("_per_min")
            if per_min > self._most_ectopy.get(kind, (0.0, 0.0))[0]:
                self._most_ectopy[kind] = per_min, window.t

    def _elapsed(self, t: float) -> str:
        return clock_time(max(0, t - self._recording.start_t))

    def _beat_kinds(self) -> str:
        """Nothing for intervals, which don't show what a beat is."""
        counts = self._kinds.most_common() if self._recording.kind == "ecg" else []
        return ", ".join(f"{kind} {count:,}" for kind, count in counts)

    def _ectopy(self) -> str:
        return ", ".join(
            f"{kind} {per_min:.0f} in the minute before {self._elapsed(t)}"
            for kind, (per_min, t) in self._most_ectopy.items()
        )

    def _states_until(self, t: float) -> dict[str, float]:
        if self._status is None:
            return {}
        since_t = self._status.t
        missing_s = sum(max(0.0, min(end_t, t) - max(start_t, since_t)) for start_t, end_t in self._gaps)
        spans_s = {self._status.state: max(0.0, t - since_t - missing_s), "no data": missing_s}
        return self._state_s | {name: self._state_s.get(name, 0.0) + s for name, s in spans_s.items()}

    def _features(self) -> str:
        beat = self._featured
        if beat is None or beat.hrv is None:
            return "too few intervals for the features"
        values = (
            ("SDNN {:.1f} ms", beat.hrv.sdnn_ms),
            ("RMSSD {:.1f} ms", beat.hrv.rmssd_ms),
            ("CTM {:.2f}", beat.sodp.ctm if beat.sodp else None),
            ("TVM entropy {:.3g}", beat.tvm.etv if beat.tvm else None),
        )
        return ", ".join(
            [f"{beat.n} intervals", *(text.format(value) for text, value in values if value is not None)]
        )


def _shares(amounts: Mapping[str, float]) -> str:
    total = sum(amounts.values())
    ordered = sorted(amounts.items(), key=lambda item: -item[1])
    return ", ".join(f"{name} {amount / total:.1%}" for name, amount in ordered if amount)
