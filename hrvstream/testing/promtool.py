"""Prometheus's own evaluator, by way of `promtool test rules`.

That command prints a query's result only where it is not the expected one. So each step gets a query that
expects nothing, and the results are read from the failures.
"""

import json
import math
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from hrvstream.errors import InputError

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_LABEL = re.compile(rf"(\w+|{_QUOTED})=({_QUOTED})")
_SAMPLE = re.compile(rf'(\{{(?:[^"}}]|{_QUOTED})*\}}) ([^\s,]+)')
_RESULT = re.compile(r"^\s*expr: .*, time: (\S+),\n\s*exp: nil\n\s*got: (.*)$", re.MULTILINE)
_UNITS_MS = {"y": 31_536e6, "w": 604_800e3, "d": 86_400e3, "h": 3_600e3, "m": 60e3, "s": 1e3, "ms": 1}


@dataclass(slots=True)
class Series:
    """Samples at even steps from time 0."""

    interval_ms: int
    values: dict[str, dict[int, str]] = field(default_factory=dict)
    """By series, and then by step. A series is absent at a step that it doesn't list."""


def duration_ms(text: str) -> int:
    """Of a duration as Prometheus writes it, such as 1m30s."""
    return round(sum(int(count) * _UNITS_MS[unit] for count, unit in re.findall(r"(\d+)(ms|[ywdhms])", text)))


def labels_of(series: str) -> dict[str, str]:
    return {name.strip('"'): _unquoted(value) for name, value in _LABEL.findall(series)}


def check_rules(path: Path) -> None:
    done = _run("check", "rules", "--lint=none", str(path.absolute()))
    if done.returncode:
        raise InputError(f"promtool refuses the rules in {path}: {_complaint(done.stderr + done.stdout)}")


def evaluate(
    rules: Sequence[Mapping[str, object]], inputs: Sequence[Series], interval_ms: int, end_ms: int, query: str
) -> Series:
    """Evaluate the rules as one group at each interval, and return the query's result after each time."""
    grid_ms, steps = math.gcd(interval_ms, *(one.interval_ms for one in inputs)), end_ms // interval_ms
    test = {
        "interval": f"{grid_ms}ms",
        "input_series": [
            {"series": series, "values": _notation(values, one.interval_ms // grid_ms)}
            for one in inputs
            for series, values in one.values.items()
        ],
        "promql_expr_test": [{"expr": query, "eval_time": f"{k * interval_ms}ms"} for k in range(steps + 1)],
    }
    files = {
        "rules.yml": {"groups": [{"name": "rules", "rules": rules}]},
        "test.yml": {"rule_files": ["rules.yml"], "evaluation_interval": f"{interval_ms}ms", "tests": [test]},
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_text(json.dumps(content, ensure_ascii=False), "utf-8")
        done = _run("test", "rules", "test.yml", folder=folder)
    said, result = done.stdout + done.stderr, Series(interval_ms)
    for at, samples in _RESULT.findall(said):
        for series, value in _SAMPLE.findall(samples):
            result.values.setdefault(series, {})[duration_ms(at) // interval_ms] = value
    complaint = _complaint(_RESULT.sub("", said))
    if done.returncode != bool(result.values) or ", err: " in complaint:
        raise InputError(f"promtool could not evaluate the rules: {complaint or f'status {done.returncode}'}")
    return result


def _notation(values: dict[int, str], spacing: int) -> str:
    """`_` is no sample, and `stale` ends a series as a scrape or an evaluation that lacks it would."""
    words = ["_"] * ((max(values) + 1) * spacing + 1)
    for step, value in values.items():
        words[step * spacing], words[(step + 1) * spacing] = value, values.get(step + 1, "stale")
    runs = ((word, len(list(run))) for word, run in groupby(words))
    return " ".join(f"_x{count}" if word == "_" else " ".join([word] * count) for word, count in runs)


def _run(*arguments: str, folder: str | None = None) -> subprocess.CompletedProcess[str]:
    if (program := shutil.which("promtool")) is None:
        raise InputError(
            "testing an alert needs promtool, which is not on the PATH; it comes with Prometheus"
        )
    try:
        return subprocess.run(
            [Path(program).absolute(), *arguments],
            cwd=folder,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise InputError(f"cannot run {program}: {error.strerror}") from error


def _complaint(said: str) -> str:
    lines = (line.strip() for line in said.splitlines())
    routine = ("Checking ", "Unit Testing:", "FAILED:", "SUCCESS")
    return " ".join(line for line in lines if line and not line.startswith(routine))[:1000]


def _unquoted(text: str) -> str:
    """Go's escapes in a quoted string are among Python's."""
    return text[1:-1].encode("latin-1", "backslashreplace").decode("unicode_escape")
