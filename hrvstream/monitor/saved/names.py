"""Names are saved as plain text, so a new alarm, state or setting needs no new version.

A reader that meets one of a later release keeps the rest, and errs on the side of not reassuring:

    an active alarm     ends with `UNKNOWN_ALARM` as its message; an engine first lets it stand for a while
    a severity          is critical
    a state             is `warming_up`, until the signal has been judged again
    a setting           is left out, and so is a name in `off`
    a limit             that is beyond this release's range is the nearest within it
    a profile           is an adult's, but every limit stays as it was in force
    a detector          is the default one
"""

from typing import Any, cast, get_args

import msgspec
from msgspec import Struct

from hrvstream.ecg.candidates import DETECTORS
from hrvstream.monitor.alarm_table import ALARMS, AlarmName, Severity
from hrvstream.monitor.events import Alarm, State
from hrvstream.monitor.profiles import PROFILES
from hrvstream.monitor.saved.schema import SavedAlarm
from hrvstream.monitor.settings import MonitorSettings

UNKNOWN_ALARM = "This release of hrvstream cannot judge this alarm; its cause may still hold"


def alarm_of(saved: SavedAlarm, stream: str, active: bool) -> Alarm:
    """Its name may be none of `ALARMS`."""
    severity = cast(Severity, saved.severity) if saved.severity in get_args(Severity) else "critical"
    return Alarm(stream, saved.t, cast(AlarmName, saved.name), active, severity, saved.onset, saved.message)


def state_of(name: str) -> State:
    return cast(State, name) if name in get_args(State) else "warming_up"


def settings_of(saved: dict[str, Any]) -> MonitorSettings:
    table = _known_fields(saved, MonitorSettings())
    alarms = table.setdefault("alarms", {})
    alarms["off"] = [name for name in alarms.get("off", ()) if name in ALARMS]
    for limit in (limit for kind in ALARMS.values() for limit in kind.limits if limit.setting in alarms):
        alarms[limit.setting] = min(max(alarms[limit.setting], limit.least), limit.most)
    if table.get("profile", "adult") not in PROFILES:
        del table["profile"]
        alarms.pop("_defaults", None)  # So that its limits count as given.
    if table.get("detector") not in DETECTORS:
        table.pop("detector", None)
    return msgspec.convert(table, MonitorSettings)


def _known_fields(table: dict[str, Any], model: Struct) -> dict[str, Any]:
    return {
        name: _known_fields(value, section) if isinstance(section := getattr(model, name), Struct) else value
        for name, value in table.items()
        if name in model.__struct_fields__
    }
