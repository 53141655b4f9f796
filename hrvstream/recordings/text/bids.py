"""BIDS physiological recordings: a table with no header, described by a JSON file beside it or above it."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from hrvstream.errors import InputError
from hrvstream.recordings.channels import is_ecg_label
from hrvstream.recordings.text.preamble import Stated

MAX_SIDECAR_BYTES = 1 << 20
_FOLDERS_UP = 4  # To the data set's root, from sub-01/ses-01/func


def sidecar_name(table_name: str) -> str | None:
    stem, found = re.subn(r"\.tsv(?:\.gz)?$", "", table_name)
    return f"{stem}.json" if found else None


def find_sidecars(path: Path) -> list[bytes]:
    """The farthest first. One in a folder above applies if its name has only parts of the table's."""
    name = sidecar_name(path.name)
    if name is None:
        return []
    parts, found = set(name.split("_")), []
    for folder in reversed(path.absolute().parents[:_FOLDERS_UP]):
        candidates = folder.glob("*physio.json") if name.endswith("_physio.json") else [path.with_name(name)]
        found += sorted(
            (one for one in candidates if set(one.name.split("_")) <= parts), key=lambda p: len(p.name)
        )
    return [
        one.read_bytes()
        for one in dict.fromkeys(found)
        if one.is_file() and one.stat().st_size <= MAX_SIDECAR_BYTES
    ]


def read_sidecars(sidecars: Sequence[bytes], notes: list[str]) -> Stated:
    fields = {}
    try:
        for sidecar in sidecars:
            fields.update(json.loads(sidecar))
        if "SamplingFrequency" not in fields:
            return Stated()
        rate_hz, names = float(fields["SamplingFrequency"]), [name + "" for name in fields.get("Columns", [])]
        units = [str(fields.get(name, {}).get("Units", "")) for name in names]
    except (ValueError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError("the JSON file that describes it is damaged; mend it or move it away") from error
    if not 0 < rate_hz < 1e9:
        raise InputError("the JSON file that describes it gives no possible SamplingFrequency")
    if "cardiac" in names and not any(map(is_ecg_label, names)):
        notes.append("its column 'cardiac' is read as an ECG; if it is a pulse wave, the results are void")
        names[names.index("cardiac")] = "cardiac ECG"
    labels = tuple(f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True))
    return Stated(frozenset({rate_hz}), labels=labels)
