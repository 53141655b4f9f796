"""Anyone's own JSON or MessagePack, read by the field paths in a feed's settings."""

from typing import Any, cast

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.devices.paths import value_at, values_at
from hrvstream.devices.payloads import Decoded, Limits, Parser, ecg_ending_at, iso_time, known_unit, words
from hrvstream.devices.settings import FeedSettings
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_LEADS, UNNAMED_LEAD, EcgChunk, RrChunk
from hrvstream.units import PER_SECOND

_NUMERIC = {int, float, str, type(None)}  # Not bool, which Python would count as a number.


class MappingDecoder:
    def __init__(self, settings: FeedSettings, limits: Limits) -> None:
        self._parse: Parser[Any] = Parser(Any, limits)
        self._settings, self._limits = settings, limits

    def __call__(self, _: str, payload: bytes) -> list[Decoded]:
        document, settings = self._parse(payload), self._settings
        samples, intervals = self._leads(document), _numbers(document, settings.rr_field, self._limits)
        if samples is None and intervals is None:
            paths = " or ".join(repr(path) for path in (settings.samples_field, settings.rr_field) if path)
            raise InputError(f"the message has nothing at {paths}")
        seq = None
        if settings.seq_field is not None:
            count = _number(document, settings.seq_field)
            if not count.is_integer():
                raise InputError(f"{settings.seq_field!r} must be a whole number")
            seq = int(count)
        decoded: list[Decoded] = []
        if samples is not None:
            fs_hz = settings.fs or _number(document, settings.fs_field or "")
            samples = {name: values * (settings.scale or 1.0) for name, values in samples.items()}
            unit = known_unit(settings.unit or "")
            if settings.time_of == "last":
                chunk = ecg_ending_at(self._time(document, -1), samples, fs_hz, unit, seq)
            else:
                chunk = EcgChunk(samples, fs_hz, unit=unit, t=self._time(document, 0), seq=seq)
            decoded.append((None, chunk))
        if intervals is not None:
            rr_ms = intervals * (1000 / PER_SECOND[settings.rr_unit or "ms"])
            began = settings.time_of == "first" and samples is None
            t = self._time(document, 0 if began else -1)
            if t is not None and began:
                t += float(np.nansum(rr_ms)) / 1000
            decoded.append((None, RrChunk(rr_ms, t=t, seq=seq)))
        return decoded

    def _leads(self, document: object) -> dict[str, Floats] | None:
        """None if the message has no ECG. A lead that it leaves out is left out of the chunk."""
        path, limits = self._settings.samples_field, self._limits
        if path is None:
            return None
        if isinstance(path, dict):
            leads = {name: _numbers(document, own, limits) for name, own in path.items()}
        elif (named := self._named_in_message(document, path)) is None:
            leads = {UNNAMED_LEAD: _numbers(document, path, limits)}
        elif len(named) > MAX_LEADS:
            raise InputError(f"{path!r} holds {len(named)} leads, and a stream takes up to {MAX_LEADS}")
        else:
            leads = {name: _as_numbers(found, path, limits) for name, found in named.items()}
        return {name: values for name, values in leads.items() if values is not None} or None

    def _named_in_message(self, document: object, path: str) -> dict[str, list[object]] | None:
        """Each lead's values, if the message names them: at `lead_field`, or as the keys of an object."""
        found, lead_field = values_at(document, path), self._settings.lead_field
        if lead_field is None:
            is_object = len(found) == 1 and isinstance(found[0], dict)
            return (
                {name: [value] for name, value in cast(dict[str, object], found[0]).items()}
                if is_object
                else None
            )
        if all(value is None for value in found):
            return {}
        names = values_at(document, lead_field)
        if len(names) != len(found) or not all(isinstance(name, str | int) for name in names):
            raise InputError(f"{lead_field!r} must give a lead's name for each item of {path!r}")
        named: dict[str, list[object]] = {}
        for name, value in zip(names, found, strict=True):
            named.setdefault(str(name), []).append(value)
        return named

    def _time(self, document: object, which: int) -> float | None:
        """If each sample has a time, `which` picks the first or the last."""
        path = self._settings.time_field
        if path is None:
            return None
        found = _flat(values_at(document, path))
        value = found[which] if found else None
        if isinstance(value, str) and ":" in value:
            return iso_time(value)
        return _as_number(value, path) / PER_SECOND[self._settings.time_unit or "s"]


def _flat(found: list[object]) -> list[object]:
    if len(found) == 1 and isinstance(found[0], list):
        return found[0]
    return [item for value in found for item in (value if isinstance(value, list) else (value,))]


def _numbers(document: object, path: str | None, limits: Limits) -> Floats | None:
    return None if path is None else _as_numbers(values_at(document, path), path, limits)


def _as_numbers(found: list[object], path: str, limits: Limits) -> Floats | None:
    """A number, a list of them, or text that lists them; None if the message has no such field."""
    if all(value is None for value in found):
        return None
    items = _flat(found)
    if len(items) == 1 and isinstance(items[0], str):
        items = list(words(items[0].replace(",", " ").replace(";", " "), limits))
    try:
        if set(map(type, items)) <= _NUMERIC:
            return np.array(items, dtype=np.float64)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{path!r} must hold numbers")


def _number(document: object, path: str) -> float:
    return _as_number(value_at(document, path), path)


def _as_number(value: object, path: str) -> float:
    try:
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"the message has no number at {path!r}")
