"""What a case may expect. One that could never fail, or never hold, is refused as it is read."""

import difflib
import math
from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from hrvstream.config import convert
from hrvstream.errors import InputError
from hrvstream.monitor.alarm_table import ALARMS
from hrvstream.testing.values import FIELDS, Scalar

MOST_LISTED = 12


def check_name(name: str, known: Iterable[str], what: str) -> None:
    if name not in (known := list(known)):
        close = difflib.get_close_matches(name, known, n=1)
        close = close or [one for one in known if one.endswith(f".{name}")]
        listed = ", ".join(known[:MOST_LISTED]) + ", ..." * (len(known) > MOST_LISTED)
        hint = f"is it {close[0]!r}?" if close else f"there are {listed or 'none'}"
        raise InputError(f"there is no {what} {name[:80]!r}; {hint}")


class _Expectation(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            if isinstance(value := getattr(self, name), float) and not math.isfinite(value):
                raise InputError(f"{name} must be a finite number")

    @property
    def times_s(self) -> dict[str, float]:
        """Each time that it names, by its key."""
        given = {name: getattr(self, name) for name in self.__struct_fields__ if name.endswith("_s")}
        return {name: value for name, value in given.items() if value is not None}


class OverSpan(_Expectation, frozen=True, kw_only=True):
    from_s: float | None = None
    to_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.from_s is not None and self.to_s is not None and self.from_s > self.to_s:
            raise InputError(f"from_s = {self.from_s:g} is after to_s = {self.to_s:g}")

    @property
    def span(self) -> tuple[float, float]:
        return -math.inf if self.from_s is None else self.from_s, math.inf if self.to_s is None else self.to_s

    def _said(self, what: str) -> str:
        since = "" if self.from_s is None else f" from {self.from_s:g} s"
        return what + since + ("" if self.to_s is None else f" {'to' if since else 'by'} {self.to_s:g} s")


class Onset(OverSpan, frozen=True, kw_only=True):
    """Something begins in the span."""

    times: int | None = None
    """Exactly so often. None is once or more."""
    stands_until_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.times is not None and self.times < 1:
            raise InputError("times must be 1 or more; for never, use no_alarm or no_alert")
        if self.stands_until_s is not None and self.stands_until_s <= (self.from_s or 0):
            raise InputError("stands_until_s must be after from_s")

    def _said(self, what: str) -> str:
        times = {None: "", 1: ", once"}.get(self.times, f", {self.times} times")
        until = "" if self.stands_until_s is None else f", standing until {self.stands_until_s:g} s"
        return super()._said(what) + times + until


class ExpectAlarm(Onset, frozen=True, kw_only=True):
    alarm: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.alarm, ALARMS, "alarm")

    def __str__(self) -> str:
        return self._said(self.alarm)


class ExpectNoAlarm(OverSpan, frozen=True, kw_only=True):
    no_alarm: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.no_alarm, ALARMS, "alarm")

    def __str__(self) -> str:
        return self._said(f"no {self.no_alarm}")


class ExpectOnlyAlarms(OverSpan, frozen=True, kw_only=True):
    only_alarms: tuple[str, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.only_alarms:
            check_name(name, ALARMS, "alarm")
        if set(self.only_alarms) == set(ALARMS):
            raise InputError("only_alarms allows every alarm, so it could never fail")

    def __str__(self) -> str:
        return self._said(f"no alarm but {', '.join(self.only_alarms)}" if self.only_alarms else "no alarm")


class ExpectAlert(Onset, frozen=True, kw_only=True):
    alert: str

    def __str__(self) -> str:
        return self._said(f"alert {self.alert}")


class ExpectNoAlert(OverSpan, frozen=True, kw_only=True):
    no_alert: str

    def __str__(self) -> str:
        return self._said(f"no alert {self.no_alert}")


class ExpectValue(_Expectation, frozen=True, kw_only=True):
    value: str
    at_s: float
    min: float | None = None
    max: float | None = None
    equals: Scalar | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_name(self.value, FIELDS, "value")
        is_bounded = self.min is not None or self.max is not None
        if choices := FIELDS[self.value].choices:
            if is_bounded or self.equals not in choices:
                raise InputError(f"{self.value} needs equals, with one of {', '.join(map(shown, choices))}")
        elif self.equals is not None or not is_bounded:
            raise InputError(f"{self.value} is a number, and needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min = {self.min:g} is above max = {self.max:g}")

    def allows(self, value: Scalar) -> bool:
        if self.equals is not None or isinstance(value, str):
            return value == self.equals
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def __str__(self) -> str:
        bounds = {"is": self.equals, "at least": self.min, "at most": self.max}
        said = " and ".join(f"{word} {shown(one)}" for word, one in bounds.items() if one is not None)
        return f"{self.value} {said} at {self.at_s:g} s"


Expectation = ExpectAlarm | ExpectNoAlarm | ExpectOnlyAlarms | ExpectValue | ExpectAlert | ExpectNoAlert

KINDS: dict[str, type[Expectation]] = {
    "alarm": ExpectAlarm,
    "no_alarm": ExpectNoAlarm,
    "only_alarms": ExpectOnlyAlarms,
    "value": ExpectValue,
    "alert": ExpectAlert,
    "no_alert": ExpectNoAlert,
}


def read_expectation(table: dict[str, Any], where: str) -> Expectation:
    if len(kinds := [kind for key, kind in KINDS.items() if key in table]) != 1:
        has = ", ".join(table)[:200] or "nothing"
        raise InputError(f"{where}: it needs exactly one of {', '.join(KINDS)}, but has {has}")
    return convert(table, kinds[0], where)


def alerts_in(expectations: Iterable[Expectation]) -> set[str]:
    return {
        one.alert if isinstance(one, ExpectAlert) else one.no_alert
        for one in expectations
        if isinstance(one, ExpectAlert | ExpectNoAlert)
    }


def shown(value: Scalar) -> str:
    return str(value).lower() if isinstance(value, bool | str) else f"{value:g}"
