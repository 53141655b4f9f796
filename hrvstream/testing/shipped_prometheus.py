"""The shipped configuration of Prometheus. A wheel has a copy of what a checkout keeps in `deploy/`."""

from functools import cache
from pathlib import Path
from typing import Literal

import yaml

from hrvstream.testing.promtool import duration_ms


def prometheus_folder() -> Path:
    packaged = Path(__file__).with_name("prometheus")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "deploy" / "prometheus"


@cache
def shipped_interval_ms(name: Literal["scrape_interval", "evaluation_interval"]) -> int:
    return duration_ms(yaml.safe_load((prometheus_folder() / "prometheus.yml").read_bytes())["global"][name])
