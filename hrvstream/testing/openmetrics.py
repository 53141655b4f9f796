"""A run's scrapes as OpenMetrics, for `promtool tsdb create-blocks-from openmetrics`.

The format wants each series whole before the next, so the series wait in temporary files. It cannot mark a
series as stale, and Prometheus would show a last heart rate through five minutes of asystole. So a gauge
that ends is given a NaN.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from tempfile import SpooledTemporaryFile
from typing import IO

from hrvstream.testing.scrapes import Family, Run, scrapes
from hrvstream.testing.shipped_prometheus import shipped_interval_ms

_BLOCK_BYTES = 1 << 16


def openmetrics(run: Run, start_t: float) -> Iterator[bytes]:
    """The text, in blocks. The run's start is dated `start_t`, in Unix seconds."""
    interval_s, t = shipped_interval_ms("scrape_interval") / 1000, start_t
    files: dict[str, dict[str, IO[bytes]]] = {}
    """By a family's heading, and then by series."""
    gauges: dict[str, IO[bytes]] = {}
    with ExitStack() as opened:
        for count, families in enumerate(scrapes(run, interval_s)):
            t, ended, gauges = start_t + count * interval_s, gauges, {}
            for family in families:
                own = files.setdefault(_heading(family), {})
                for series, value in family.samples.items():
                    if series not in own:
                        own[series] = opened.enter_context(SpooledTemporaryFile(_BLOCK_BYTES))
                    own[series].write(_line(series, value, t))
                    if family.kind == "gauge":
                        gauges[series] = own[series]
            for series in ended.keys() - gauges.keys():
                ended[series].write(_line(series, "NaN", t))
        for series, file in gauges.items():
            file.write(_line(series, "NaN", t + interval_s))
        for heading, own in files.items():
            yield heading.encode()
            for file in own.values():
                file.seek(0)
                while block := file.read(_BLOCK_BYTES):
                    yield block
    yield b"# EOF\n"


def whereabouts(stream: str, from_t: float, to_t: float) -> str:
    """Where a person finds those metrics."""
    began, ended = (f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S}" for t in (from_t, to_t))
    link = f"/d/hrvstream-patient?var-stream={stream}&from={1000 * from_t:.0f}&to={1000 * to_t:.0f}"
    return f"The metrics run from {began} to {ended} UTC. In Grafana: {link}"


def _heading(family: Family) -> str:
    name = family.name.removesuffix("_total")
    return f"# TYPE {name} {family.kind}\n# HELP {name} {family.help}\n"


def _line(series: str, value: str, t: float) -> bytes:
    return f"{series} {value} {t:.3f}\n".encode()
