"""When each Prometheus alert would fire during a run, and when it would end.

`promtool` evaluates all groups at one interval, whatever they state. So each group is given to it alone, at
its own interval, with what earlier groups have recorded as input beside the scrapes.
"""

import difflib
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import yaml

from hrvstream.errors import InputError
from hrvstream.testing import promtool
from hrvstream.testing.scrapes import SOUND_ENGINE, Run, family_names, scrapes
from hrvstream.testing.shipped_prometheus import prometheus_folder, shipped_interval_ms

_NOT_A_NAME = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`|#.*""")
_NAME = re.compile(r"[A-Za-z_:][\w:]*")
_NAMELESS_SELECTOR = re.compile(r"__name__|(?:^|[^\w\s]|\b(?:and|or|unless))\s*\{")


@dataclass(frozen=True, slots=True)
class Firing:
    """Times count from the recording's start. `to_s` is None if it still fires at the end."""

    alert: str
    labels: dict[str, str]
    from_s: float
    to_s: float | None


@dataclass(frozen=True, slots=True, eq=False)
class _Rule:
    group: int
    interval_ms: int
    fields: dict[str, Any]

    @property
    def alert(self) -> str | None:
        return self.fields.get("alert")

    @property
    def gives(self) -> set[str]:
        return {"ALERTS", "ALERTS_FOR_STATE"} if self.alert else {self.fields["record"]}

    def reads(self, names: Iterable[str]) -> set[str]:
        """Those of the metrics' names that its expression may select."""
        bare = _NOT_A_NAME.sub('""', self.fields["expr"])
        return set(names) if _NAMELESS_SELECTOR.search(bare) else set(_NAME.findall(bare)).intersection(names)


class _TextLoader(yaml.SafeLoader):  # type: ignore[misc]
    """To Prometheus, a label's `no` or `010` is text."""


for _tag in ("bool", "int", "float", "timestamp"):
    _TextLoader.add_constructor(f"tag:yaml.org,2002:{_tag}", _TextLoader.construct_scalar)


@dataclass(frozen=True, slots=True)
class AlertRules:
    _rules: tuple[_Rule, ...]

    @classmethod
    def load(cls, paths: Sequence[Path] = ()) -> Self:
        """From files, or folders of them. With none, the shipped rules. Raises `InputError`."""
        groups: list[dict[str, Any]] = []
        for path in _rule_files(paths or [prometheus_folder() / "rules"]):
            promtool.check_rules(path)
            try:
                groups += (yaml.load(path.read_bytes(), _TextLoader) or {}).get("groups") or []
            except yaml.YAMLError as error:
                raise InputError(f"{path}: {' '.join(str(error).split())}") from error
        default_ms, rules = shipped_interval_ms("evaluation_interval"), []
        for number, group in enumerate(groups):
            interval_ms = promtool.duration_ms(group.get("interval") or "") or default_ms
            for rule in group.get("rules") or []:
                labels = (group.get("labels") or {}) | (rule.get("labels") or {})
                fields = {key: value for key, value in rule.items() if key != "annotations"}
                rules.append(_Rule(number, interval_ms, fields | {"labels": labels}))
        if not any(rule.alert for rule in rules):
            raise InputError(f"there is no alerting rule in {', '.join(map(str, paths))}")
        return cls(tuple(rules))

    @property
    def alerts(self) -> list[str]:
        return sorted({rule.alert for rule in self._rules if rule.alert})

    @property
    def testable(self) -> list[str]:
        """The alerts that read a series about a stream. No recording can change any other."""
        names = family_names().difference(SOUND_ENGINE)
        return [one for one in self.alerts if any(rule.reads(names) for rule in self._behind([one]))]

    def require(self, alert: str) -> None:
        """Raises `InputError` for a name that no rule has, or whose rule no recording can test."""
        if alert not in self.alerts:
            near = difflib.get_close_matches(alert, self.alerts, 1)
            hint = (
                f"did you mean {near[0]}?" if near else f"they have {', '.join(self.testable or self.alerts)}"
            )
            raise InputError(f"the rules have no alert {alert!r}; {hint}")
        if alert not in self.testable:
            raise InputError(
                f"the alert {alert} reads no series that a recording gives: it is about the engine, "
                "a metric's name is misspelt, or it needs a recording rule from another file"
            )

    def firings(self, run: Run, alerts: Collection[str] | None = None) -> list[Firing]:
        """Of those alerts, or of all that are `testable`, in order of time. Fewer take less time."""
        for alert in alerts or ():
            self.require(alert)
        alerts = self.testable if alerts is None else alerts
        rules, firings = self._behind(alerts), []
        scraped = _scraped(run, {name for rule in rules for name in rule.reads(family_names())})
        end_ms = math.ceil(1000 * run.duration_s / scraped.interval_ms) * scraped.interval_ms
        inputs = [scraped]
        for group in _groups_in_order(rules):
            own = {name for rule in group for name in rule.gives}
            shared = {name for rule in rules if rule not in group for name in rule.reads(own)}
            query = f'{{__name__=~"{"|".join(shared | {"ALERTS"})}"}}'
            fields, interval_ms = [rule.fields for rule in group], group[0].interval_ms
            result = promtool.evaluate(fields, inputs, interval_ms, end_ms, query)
            recorded = promtool.Series(interval_ms)
            for series, values in result.values.items():
                labels = promtool.labels_of(series)
                if labels["__name__"] in shared:
                    recorded.values[series] = values
                is_own = labels.get("alertname") in {rule.alert for rule in group}.intersection(alerts)
                if is_own and labels["__name__"] == "ALERTS" and labels["alertstate"] == "firing":
                    firings += _firings(labels, values, interval_ms, end_ms)
            inputs += [recorded] if recorded.values else []
        return sorted(firings, key=lambda one: (one.from_s, one.alert))

    def _behind(self, alerts: Collection[str]) -> list[_Rule]:
        """Those alerts' rules, and all that they depend on, in the order of the files."""
        needed = [rule for rule in self._rules if rule.alert in alerts]
        for rule in needed:
            needed += [other for other in self._rules if other not in needed and rule.reads(other.gives)]
        return [rule for rule in self._rules if rule in needed]


def _rule_files(paths: Sequence[Path]) -> list[Path]:
    files: list[Path] = []
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no rules file {path}")
        files += sorted([*path.glob("*.yml"), *path.glob("*.yaml")]) if path.is_dir() else [path]
    return list({path.resolve(): path for path in files}.values())


def _scraped(run: Run, names: set[str]) -> promtool.Series:
    scraped = promtool.Series(shipped_interval_ms("scrape_interval"))
    for step, families in enumerate(scrapes(run, scraped.interval_ms / 1000)):
        for family in families:
            for series, value in family.samples.items() if family.name in names else ():
                scraped.values.setdefault(series, {})[step] = value
    return scraped


def _groups_in_order(rules: list[_Rule]) -> list[list[_Rule]]:
    """Each after those whose results it reads."""
    earlier = {rule.group: set[int]() for rule in rules}
    for rule in rules:
        earlier[rule.group] |= {one.group for one in rules if rule.reads(one.gives)} - {rule.group}
    try:
        order = list(TopologicalSorter(earlier).static_order())
    except CycleError:
        raise InputError("two groups of rules read each other's results; make them one group") from None
    return [[rule for rule in rules if rule.group == number] for number in order]


def _firings(labels: dict[str, str], steps: Iterable[int], interval_ms: int, end_ms: int) -> list[Firing]:
    own = {key: value for key, value in labels.items() if key not in ("__name__", "alertname", "alertstate")}
    firings = []
    for _, run in groupby(enumerate(sorted(steps)), lambda pair: pair[1] - pair[0]):
        times_ms = [step * interval_ms for _, step in run]
        to_s = (times_ms[-1] + interval_ms) / 1000 if times_ms[-1] + interval_ms <= end_ms else None
        firings.append(Firing(labels["alertname"], own, times_ms[0] / 1000, to_s))
    return firings
