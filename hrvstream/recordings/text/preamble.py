"""What the lines above a table state: the rate, the unit, the start, and for some makers the columns."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from hrvstream.recordings.text.cells import unix_time
from hrvstream.units import MOVESENSE_UV_PER_COUNT, PER_SECOND, ticks_per_second, time_unit, voltage_unit

_VALUE = r"(\d+(?:[.,]\d+)?) ?([^\W\d]*)"
_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|\bfs\b|\bsrate\b|messrate|abtast\w+|échantillonnage"
    rf"|muestreo|campionamento|amostragem|^\W*(?:rate|frequency))(?P<between>[^\d]{{0,24}}){_VALUE}",
    re.IGNORECASE,
)
_PERIOD = re.compile(
    rf"(?:sampl\w*[ _-]?(?:interval|period)\W{{0,6}}|^\W*(?=[\d.,]+ ?\w+/sample)){_VALUE}", re.IGNORECASE
)
_TIME_UNIT = re.compile(r"\W*units?\W+([\w/ ]{1,16}?)\W*", re.IGNORECASE)
_EMPATICA = re.compile(r"\W*(1\d{9})(?:[.,]0*)?\W+IBI\W*", re.IGNORECASE)
# Apple's export translates its labels, and mostly spells the unit out.
_HERTZ = re.compile(
    r"(?<![\d.])(51\d(?:[.,]\d+)?) ?(?:hertz|hz|herc|hercios|ヘルツ|赫兹|赫茲|헤르츠|герц|гц)", re.IGNORECASE
)
_UNIT_KEY = re.compile(r"unit|einheit|unidad|eenheid|enhe[dt]|jednost|単位|单位|단위|единиц", re.IGNORECASE)
_START_KEY = re.compile(
    r"record|start|aufzeich|aufnahme|enregistr|registr|grabaci|opname|記録|记录", re.IGNORECASE
)
_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d?:\d\d:\d\d(?:\.\d+)?(?: ?[+-]\d\d:?\d\d|Z)?")
_MOVESENSE_TITLE = re.compile(
    r"\bECG\s+(\d\d)\.(\d\d)\.(\d\d)\s*(\d\d)\.(\d\d)\.(\d\d)\s*(\d{3,4})\b", re.IGNORECASE
)
_MAX_LINE = 20_000


@dataclass(frozen=True, slots=True)
class Stated:
    rates_hz: frozenset[float] = frozenset()
    unit: str = ""
    uv_per_count: float | None = None
    start_t: float | None = None
    labels: tuple[str, ...] = ()
    per_second: float | None = None
    """The unit of intervals, or of the times of beats."""
    counts_samples: bool = False
    exact_rate: bool = False
    """Any times in the table were worked out from the rate, and then rounded."""
    times_from_start: bool = False

    @property
    def rate_hz(self) -> float | None:
        return next(iter(self.rates_hz)) if len(self.rates_hz) == 1 else None

    def with_known(self, known: "Stated") -> "Stated":
        return replace(self, **{name: value for name, value in asdict(known).items() if value})


def is_fact(line: str) -> bool:
    """Whether a line states one thing about the recording, and so is not the table's header."""
    return bool(_rate_hz(line) or stated_unit(line) or _MOVESENSE_TITLE.search(line[:_MAX_LINE]))


def read_preamble(lines: Sequence[str]) -> Stated:
    stated = Stated()
    for line in (line[:_MAX_LINE] for line in lines[:1000]):
        if maker := _opensignals(line) or _movesense(line):
            return maker
        if start := _EMPATICA.fullmatch(line[:100]):
            return Stated(start_t=float(start[1]), labels=("time (s)", "IBI (s)"), times_from_start=True)
        if unit := _TIME_UNIT.fullmatch(line[:100]):
            in_samples = unit[1].casefold() in ("index", "sample", "samples")
            stated = replace(stated, per_second=ticks_per_second(unit[1]), counts_samples=in_samples)
        if rate_hz := _rate_hz(line):
            stated = replace(stated, rates_hz=stated.rates_hz | {rate_hz})
        stated = replace(
            stated, unit=stated.unit or stated_unit(line), start_t=stated.start_t or _start_t(line)
        )
    return stated


def _rate_hz(line: str) -> float | None:
    line = line[:300]
    if not (period := _PERIOD.search(line)) and (match := _RATE.search(line)):
        number, unit = match[2], match[3].casefold()
        if unit == "khz" or "khz" in match["between"].casefold():
            return float(number.replace(",", ".")) * 1000
        return float(
            re.sub("[.,]", "", number) if re.fullmatch(r"\d[.,]\d{3}", number) else number.replace(",", ".")
        )
    if period and (unit_of_time := time_unit(period[2])):
        length = float(period[1].replace(",", "."))
        return PER_SECOND[unit_of_time] / length if length else None
    match = _HERTZ.search(line)
    return float(match[1].replace(",", ".")) if match else None


def stated_unit(line: str) -> str:
    """From a line such as "Unit,µV"."""
    words = re.findall(r"\w+", line[:100])
    return (
        next(filter(voltage_unit, words), "") if any(map(_UNIT_KEY.match, words)) and len(words) < 6 else ""
    )


def _start_t(line: str) -> float | None:
    """Only a time that is called the recording's, or stands alone: any other might be a birth."""
    line = line[:300].strip(' \t,;|"#')
    if (stamp := _STAMP.search(line)) and (not stamp.start() or _START_KEY.search(line[: stamp.start()])):
        return unix_time(stamp[0])
    return unix_time(line)


def _movesense(line: str) -> Stated | None:
    """A title in fixed columns: the signal, dd.mm.yy, hh.mm.ss and the rate. The samples are counts."""
    match = _MOVESENSE_TITLE.search(line)
    if match is None:
        return None
    day, month, year, hour, minute, second, rate = match.groups()
    start_t = unix_time(f"20{year}-{month}-{day} {hour}:{minute}:{second}")
    return Stated(frozenset({float(rate)}), uv_per_count=MOVESENSE_UV_PER_COUNT, start_t=start_t)


def _opensignals(line: str) -> Stated | None:
    """One JSON object for each device. Its analogue channels are its last columns, one for each sensor."""
    text = line[line.find("{") : line.rfind("}") + 1].casefold()
    if "sampling rate" not in text:
        return None
    for spelling in (text, text.replace('""', '"')):  # A spreadsheet doubles the quotes.
        with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
            devices = sorted(json.loads(spelling).values(), key=lambda device: device.get("position", 0))
            labels = []
            for device in devices:
                columns, sensors = device["column"], device["sensor"]
                digital = len(columns) - len(sensors)
                labels += [name if name == "nseq" else "digital" for name in columns[:digital]]
                labels += [
                    f"{name} {sensor}" for name, sensor in zip(columns[digital:], sensors, strict=True)
                ]
            first = devices[0]
            return Stated(
                frozenset({float(first["sampling rate"])}),
                unit="mV" if first.get("convertedvalues") else "adc",
                start_t=unix_time(f"{first.get('date')} {first.get('time')}"),
                labels=tuple(label.removesuffix(" raw") for label in labels),
            )
    return None
