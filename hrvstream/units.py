"""Units as devices and files spell them."""

import re
from typing import Literal

from hrvstream.monitor.chunks import Unit

TimeUnit = Literal["s", "ms", "us", "ns"]

PER_SECOND: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
MOVESENSE_UV_PER_COUNT = 1e6 / 20 / 2**17  # 1 V, at a gain of 20, over 17 bits

_VOLTAGES: dict[Unit, tuple[str, ...]] = {
    "mV": ("mv", "millivolt", "millivolts", "мв"),
    "uV": ("uv", "μv", "microvolt", "microvolts", "mikrovolt", "мкв"),
    "V": ("v", "volt", "volts"),
    "adc": ("adc", "adu", "lsb", "counts", "raw"),
}
_TIMES: dict[TimeUnit, tuple[str, ...]] = {
    "s": ("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "seg", "segundos", "secondes"),
    "ms": ("ms", "msec", "millisec", "millis", "millisecond", "milliseconds", "millisekunden"),
    "us": ("us", "μs", "usec", "microsec", "micros", "microsecond", "microseconds", "mikrosekunden"),
    "ns": ("ns", "nsec", "nanos", "nanosecond", "nanoseconds"),
}
_LONG_TIMES_S = {"min": 60, "mins": 60, "minutes": 60, "minuten": 60, "h": 3600, "hrs": 3600, "hours": 3600}
_FRACTION = re.compile(
    r"(?:1|s|sec)/([1-9]\d{0,5}(?:\.\d{1,6})?)(?:th)?(?:s|sec|seconds?)?|([1-9]\d{1,5})ths"
)
_VOLTAGE_OF = {spelling: unit for unit, spellings in _VOLTAGES.items() for spelling in spellings}
_TIME_OF = {spelling: unit for unit, spellings in _TIMES.items() for spelling in spellings}


def voltage_unit(text: str) -> Unit | None:
    return _VOLTAGE_OF.get(text.strip().casefold())  # Folding also turns the micro sign into a Greek mu.


def time_unit(text: str) -> TimeUnit | None:
    return _TIME_OF.get(text.strip().casefold())


def ticks_per_second(text: str) -> float | None:
    """Of a unit of time as files spell it: "ms", "min", or a fraction such as "1/1024 s" or "s/256"."""
    if unit := time_unit(text):
        return PER_SECOND[unit]
    text = text.replace(" ", "").casefold()
    if fraction := _FRACTION.fullmatch(text):
        return float(fraction[1] or fraction[2])
    return 1 / _LONG_TIMES_S[text] if text in _LONG_TIMES_S else None
