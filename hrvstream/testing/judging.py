"""Whether a run meets an expectation, and what happened instead.

That nothing happened proves little by itself. So `no_alarm` and `no_alert` also fail if the alarm was
switched off, or the signal that it needs was not arriving or never readable. A value fails if it is null or
no longer current.
"""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import pairwise

from hrvstream.engine.readings import NO_PULSE
from hrvstream.monitor import Alarm, Beat, Status, Window
from hrvstream.monitor.alarm_table import ALARMS, LETHAL, SEVERITY
from hrvstream.testing import values
from hrvstream.testing.expectations import (
    ExpectAlarm,
    ExpectAlert,
    Expectation,
    ExpectNoAlarm,
    ExpectNoAlert,
    ExpectOnlyAlarms,
    ExpectValue,
    Onset,
    OverSpan,
    check_name,
    shown,
)
from hrvstream.testing.runs import Run, Standing

BEAT_STALE_S, WINDOW_STALE_S = 5.0, 20.0
GAP_S = 10.0  # A link with shorter gaps is a poor one, and still a link.
MOST_TOLD = 4
NEEDS_ECG = LETHAL | {"pause", "frequent_pvcs"}
TECHNICAL = tuple(name for name in ALARMS if SEVERITY[name] == "technical")
_ALARM_OF_ALERT = {name.replace("_", ""): name for name in ALARMS}

Alerts = Mapping[str, Sequence[Standing]]
"""Every alert of the rules, with each time that it fired."""


@dataclass(frozen=True, slots=True)
class Verdict:
    expectation: Expectation
    holds: bool
    happened: str
    at_s: float
    """Where to look in the signal."""
    caveat: str = ""
    """Why it says less than it seems to, though it holds."""

    def __str__(self) -> str:
        if self.holds:
            return f"{self.expectation}: {self.happened}" + (f", but {self.caveat}" if self.caveat else "")
        return f"expected {self.expectation}; instead: {self.happened}"


def judge(expectations: Sequence[Expectation], run: Run, alerts: Alerts | None = None) -> list[Verdict]:
    """A case's expectations go together, since one may account for the silence in another's span."""
    raised = {one.alarm for one in expectations if isinstance(one, ExpectAlarm)}
    paged = {_ALARM_OF_ALERT.get(one.alert.lower()) for one in expectations if isinstance(one, ExpectAlert)}
    expected_faults = {name for name in TECHNICAL if name in raised | paged}
    verdicts = []
    for one in expectations:
        match one:
            case ExpectAlarm(alarm=name):
                verdicts.append(_began(one, name, run.alarms(name), run))
            case ExpectNoAlarm(no_alarm=name):
                verdicts.append(_absent(one, name, run.alarms(name), run, expected_faults))
            case ExpectOnlyAlarms():
                verdicts.append(_no_others(one, run, expected_faults))
            case ExpectAlert(alert=name) | ExpectNoAlert(no_alert=name):
                check_name(name, alerts or (), "alert")
                fired, alarm = (alerts or {})[name], _ALARM_OF_ALERT.get(name.lower())
                verdicts.append(
                    _began(one, alarm, fired, run)
                    if isinstance(one, ExpectAlert)
                    else _absent(one, alarm, fired, run, expected_faults)
                )
            case ExpectValue():
                verdicts.append(_value(one, run))
    return verdicts


def _began(
    expected: ExpectAlarm | ExpectAlert, alarm: str | None, found: Sequence[Standing], run: Run
) -> Verdict:
    (from_s, to_s), verb = expected.span, _verb(expected)
    if within := [one for one in found if from_s <= one.start_s <= to_s]:
        holds = expected.times in (None, len(within)) and any(_lasts(one, expected) for one in within)
        return Verdict(expected, holds, f"{verb} {_told(within)}", within[-1].start_s)
    start_s, end_s = _clipped(expected, run)
    if found:
        nearest = sorted(found, key=lambda one: max(from_s - one.start_s, one.start_s - to_s))[:MOST_TOLD]
        return Verdict(expected, False, f"{verb} only {_told(sorted(nearest))}", nearest[0].start_s)
    if alarm in run.settings.alarms.off:
        why = f"{alarm} is switched off"
    elif alarm in NEEDS_ECG and not run.heard_ecg:
        why = f"RR intervals never raise {alarm}"
    else:
        why = _meanwhile(run, start_s, end_s)
    return Verdict(expected, False, f"never {verb}; {why}", (start_s + end_s) / 2)


def _lasts(standing: Standing, expected: Onset) -> bool:
    return expected.stands_until_s is None or standing.end_s >= expected.stands_until_s


def _absent(
    expected: ExpectNoAlarm | ExpectOnlyAlarms | ExpectNoAlert,
    alarm: str | None,
    found: Sequence[Standing],
    run: Run,
    expected_faults: Set[str],
) -> Verdict:
    (from_s, to_s), (start_s, end_s), verb = expected.span, _clipped(expected, run), _verb(expected)
    if standing := [one for one in found if one.start_s <= to_s and one.end_s >= from_s]:
        already = "already " * (standing[0].start_s < from_s)
        return Verdict(expected, False, f"{already}{verb} {_told(standing)}", standing[0].start_s)
    if why := _why_unchecked(alarm, run, start_s, end_s, expected_faults):
        return Verdict(expected, False, f"nothing was checked: {why}", start_s)
    return Verdict(expected, True, f"none {verb}", start_s, _caveat(alarm, run, start_s, end_s))


def _no_others(expected: ExpectOnlyAlarms, run: Run, expected_faults: Set[str]) -> Verdict:
    from_s, to_s = expected.span
    others = [name for name in ALARMS if name not in expected.only_alarms]
    if standing := sorted(
        one._replace(message=f"{name}: {one.message}")
        for name in others
        for one in run.alarms(name)
        if one.start_s <= to_s and one.end_s >= from_s
    ):
        return _absent(expected, None, standing, run, expected_faults)
    off = next((name for name in others if name in run.settings.alarms.off), None)
    return _absent(expected, off, (), run, expected_faults)


def _why_unchecked(
    alarm: str | None, run: Run, start_s: float, end_s: float, expected_faults: Set[str]
) -> str | None:
    if alarm in run.settings.alarms.off:
        return f"{alarm} is switched off"
    if not _meets(run.heard, start_s, end_s):
        return "no signal arrived in that time"
    if alarm in NEEDS_ECG and not _meets(run.heard_ecg, start_s, end_s):
        return f"no ECG arrived in that time, and RR intervals never raise {alarm}"
    unheard_s = _unheard_s(run, start_s, end_s)
    if unheard_s > (end_s - start_s) / 2 and "signal_lost" not in {alarm, *expected_faults}:
        return f"no signal arrived for {unheard_s:.0f} of those {end_s - start_s:.0f} s"
    if alarm in TECHNICAL or "ok" in (states := _states(run, start_s, end_s)):
        return None
    faults = [name for name in TECHNICAL if _meets(run.alarms(name), start_s, end_s)]
    if not expected_faults.isdisjoint(faults):
        return None
    hint = f'; if that is meant, also expect {{ alarm = "{faults[0]}" }}' if faults else ""
    return f"the state was {' or '.join(states)} all that time{hint}"


def _caveat(alarm: str | None, run: Run, start_s: float, end_s: float) -> str:
    changes = [(one.t, one.state) for one in run.events if isinstance(one, Status)]
    unread_s = sum(
        max(0.0, min(until_s, end_s) - max(t, start_s))
        for (t, state), (until_s, _) in pairwise([*changes, (math.inf, "")])
        if state != "ok"
    )
    if alarm in TECHNICAL or unread_s <= (end_s - start_s) / 2:
        return ""
    return f"the signal could not be read for {unread_s:.0f} of those {end_s - start_s:.0f} s"


def _meets(spans: Iterable[tuple[float, float] | Standing], start_s: float, end_s: float) -> bool:
    return any(one[0] <= end_s and one[1] >= start_s for one in spans)


def _unheard_s(run: Run, start_s: float, end_s: float) -> float:
    spans = [(-math.inf, -math.inf), *run.heard, (math.inf, math.inf)]
    gaps = [(before[1], after[0]) for before, after in pairwise(spans) if after[0] - before[1] >= GAP_S]
    return sum(max(0.0, min(last_s, end_s) - max(first_s, start_s)) for first_s, last_s in gaps)


def newest(run: Run, path: str, at_s: float) -> Beat | Window | None:
    """The last message by then that should have the value. `every_beats` moves some to the windows."""
    message, group = values.FIELDS[path].message, path.partition(".")[0]
    is_thinned = (
        message is Beat and group in Window.__struct_fields__ and run.settings.features.every_beats != 1
    )
    carriers = (
        one
        for one in reversed(run.events)
        if isinstance(one, Beat | Window)
        and one.t <= at_s
        and (isinstance(one, Window) or getattr(one, group) if is_thinned else isinstance(one, message))
    )
    return next(carriers, None)


def _value(expected: ExpectValue, run: Run) -> Verdict:
    path, at_s = expected.value, expected.at_s
    if (event := newest(run, path, at_s)) is None:
        return Verdict(expected, False, f"there was none by then; {_meanwhile(run, 0, at_s)}", at_s)
    if (value := values.read(event, path)) is None:
        withheld = values.read(event, path.partition(".")[0] + ".withheld")
        why = f"withheld as {withheld}" if withheld else _meanwhile(run, event.t, at_s)
        return Verdict(expected, False, f"it was null at {event.t:.1f} s; {why}", at_s)
    said = f"it was {shown(value)} at {event.t:.1f} s"
    if _is_stale(event, run, at_s, values.FIELDS[path].message is Beat):
        return Verdict(expected, False, f"{said}, which is stale; {_meanwhile(run, at_s, at_s)}", at_s)
    return Verdict(expected, expected.allows(value), said, at_s)


def _is_stale(event: Beat | Window, run: Run, at_s: float, is_of_beats: bool) -> bool:
    state = _states(run, at_s, at_s)[-1]
    if at_s - event.t > (BEAT_STALE_S if isinstance(event, Beat) else WINDOW_STALE_S) or state == "offline":
        return True
    arrests = (one for name in NO_PULSE for one in run.alarms(name))
    return is_of_beats and (state == "lead_off" or any(event.t <= one.start_s <= at_s for one in arrests))


def _meanwhile(run: Run, start_s: float, end_s: float) -> str:
    if not any(isinstance(one, Status | Alarm) for one in run.events):
        return "no signal arrived"
    standing = sorted(
        (one.start_s, name)
        for name in ALARMS
        for one in run.alarms(name)
        if one.start_s <= end_s and one.end_s >= start_s
    )
    alarms = ", ".join(f"{name} from {t:.1f} s" for t, name in standing[:MOST_TOLD]) or "no alarm"
    return f"the state was {' or '.join(_states(run, start_s, end_s))}, with {alarms}{_more(standing)}"


def _states(run: Run, start_s: float, end_s: float) -> list[str]:
    states: list[str] = ["warming_up"]
    for event in run.events:
        if isinstance(event, Status) and event.t <= end_s:
            states = [event.state] if event.t <= start_s else [*states, event.state]
    return list(dict.fromkeys(states))


def _clipped(expected: OverSpan, run: Run) -> tuple[float, float]:
    return max(0.0, expected.span[0]), min(run.end_s, expected.span[1])


def _verb(expected: Expectation) -> str:
    return "fired" if isinstance(expected, ExpectAlert | ExpectNoAlert) else "raised"


def _told(found: Sequence[Standing]) -> str:
    def told(one: Standing) -> str:
        until = "the end" if one.end_s == math.inf else f"{one.end_s:.1f} s"
        return f"at {one.start_s:.1f} s, until {until}" + (f" ({one.message})" if one.message else "")

    return "; ".join(map(told, found[:MOST_TOLD])) + _more(found)


def _more(found: Sequence[object]) -> str:
    return f" and {len(found) - MOST_TOLD} more" if len(found) > MOST_TOLD else ""
