"""`--vary SETTING=A,B,C`, as changes to lay over a stream's settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from operator import attrgetter
from typing import Any, get_origin

from msgspec import Struct
from msgspec.structs import fields

from hrvstream.config import Settings
from hrvstream.errors import InputError
from hrvstream.monitor import MonitorSettings
from hrvstream.testing.expectations import check_name

MOST_VARIANTS = 1000
EXAMPLE = "alarms.tachycardia_bpm=120,140,160"


def _leaves(section: type[Struct], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for one in fields(section):
        if isinstance(one.type, type) and issubclass(one.type, Struct):
            yield from _leaves(one.type, f"{prefix}{one.name}.")
        elif not one.name.startswith("_"):
            yield prefix + one.name, one.type


SETTINGS = dict(_leaves(MonitorSettings))
"""The type of each, by its path within `[monitor]`."""


@dataclass(frozen=True, slots=True)
class Variant:
    given: dict[str, str]
    """For each setting that is varied, its value as it was typed."""

    def __str__(self) -> str:
        return ", ".join(f"{setting}={text}" for setting, text in self.given.items())

    def settings_for(self, stream: str, settings: Settings, bedside: dict[str, Any]) -> MonitorSettings:
        """It wins over all that is set for the stream, in the file or at the `bedside`."""
        table = dict(bedside)
        for setting, text in self.given.items():
            value: object = text
            if get_origin(SETTINGS[setting]) is tuple:
                value = [] if text == "none" else text.split("+")
            section, _, name = setting.rpartition(".")
            table |= {section: table.get(section, {}) | {name: value}} if section else {name: value}
        try:
            return settings.monitor_for(stream, table)
        except InputError as error:
            raise InputError(f"--vary {self}: {error}", "bad_setting") from None

    def values_in(self, settings: MonitorSettings) -> dict[str, Any]:
        """As they were understood: numbers, and not text."""
        return {setting: attrgetter(setting)(settings) for setting in self.given}


def parse_variants(options: Sequence[str]) -> list[Variant]:
    """With several options, every combination of their values."""
    values: dict[str, list[str]] = {}
    for option in options:
        setting, _, listed = option.partition("=")
        setting, texts = setting.strip().removeprefix("monitor."), [one.strip() for one in listed.split(",")]
        if not all(texts):
            raise InputError(f"--vary takes a setting and its values, as in {EXAMPLE}, not {option[:80]!r}")
        check_name(setting, SETTINGS, "setting")
        if setting in values:
            raise InputError(f"--vary names {setting} twice; put commas between its values")
        values[setting] = list(dict.fromkeys(texts))
    if (count := prod(map(len, values.values()))) > MOST_VARIANTS:
        raise InputError(f"--vary gives {count:,} rows, and the most is {MOST_VARIANTS:,}")
    return [Variant(dict(zip(values, texts, strict=True))) for texts in product(*values.values())]
