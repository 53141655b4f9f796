"""The rules that `alarm_table` names. It can't import them, since they import it."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Union

from hrvstream.monitor.alarm_table import ALARMS, LETHAL
from hrvstream.monitor.alarms.rule import Rule

_CLASSES: dict[str, type[Rule]] = {
    name: resolve_name(f"{__package__}.{ALARMS[name].rule}")
    for name in sorted(ALARMS, key=lambda name: name in LETHAL)
    if ALARMS[name].rule
}

if TYPE_CHECKING:
    AnyRule = Rule
else:
    AnyRule = Union[*_CLASSES.values()]  # What saved state may hold.


def fresh_rules() -> dict[str, AnyRule]:
    """By alarm, in the order in which they are asked: the table's, but a lethal alarm has the last word."""
    return {name: rule() for name, rule in _CLASSES.items()}
