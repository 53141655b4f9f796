"""`analyze --summary`: one row for each recording of a study, or for each part of one."""

import csv
import io
import os
import sys
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from hrvstream.cli.event_csv import inert
from hrvstream.recordings import list_records


class Row(Struct, kw_only=True):
    """docs/guides/files.md describes the fields. Each is None where it is not known. New ones go last."""

    file: str
    kind: str | None = None
    duration_s: float | None = None
    usable_share: float | None = None
    beats: int | None = None
    mean_hr_bpm: float | None = None
    intervals: int | None = None
    nn_intervals: int | None = None
    nn_share: float | None = None
    withheld: str | None = None
    mean_nn_ms: float | None = None
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    pnn50: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_hf: float | None = None
    dfa_alpha1: float | None = None
    sample_entropy: float | None = None
    stress_index: float | None = None
    ectopic_share: float | None = None
    ventricular_beats: int | None = None
    supraventricular_beats: int | None = None
    paced_beats: int | None = None
    af_burden: float | None = None
    alarms: int | None = None
    error: str | None = None
    warnings: str | None = None
    segment: str | None = None
    start_s: float | None = None
    end_s: float | None = None
    deceleration_capacity_ms: float | None = None
    turbulence_onset_percent: float | None = None
    turbulence_slope_ms_per_beat: float | None = None
    turbulence_beats: int | None = None
    sodp_ctm: float | None = None
    sodp_cctm_1: float | None = None
    sodp_cctm_2: float | None = None
    sodp_cctm_3: float | None = None
    sodp_cctm_4: float | None = None
    sodp_d_ms: float | None = None
    tvm_intervals: int | None = None
    tvm_etv: float | None = None
    tvm_etv_quadrants_1: float | None = None
    tvm_etv_quadrants_2: float | None = None
    tvm_etv_quadrants_3: float | None = None
    tvm_etv_quadrants_4: float | None = None
    adp_angle_mean_deg: float | None = None
    adp_angle_sd_deg: float | None = None
    adp_direction_mean: float | None = None
    adp_cross_mean_s2: float | None = None
    adp_position_mean_ms: float | None = None
    adp_above: float | None = None
    adp_below: float | None = None
    frequency_delay_s: int | None = None
    frequency_delay_same_sd1: float | None = None
    frequency_delay_same_sd2: float | None = None
    frequency_delay_same_sd3: float | None = None
    frequency_delay_different_sd1: float | None = None
    frequency_delay_different_sd2: float | None = None
    frequency_delay_different_sd3: float | None = None
    breathing_rate_per_min: float | None = None
    breathing_known_share: float | None = None
    breathing_outside_hf_share: float | None = None


HEADER = ",".join(Row.__struct_fields__).encode() + b"\n"


def as_json(row: Row) -> bytes:
    return msgspec.json.encode(row) + b"\n"


def as_csv(row: Row) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(inert, msgspec.structs.astuple(row)))
    return text.getvalue().encode()


def recordings_in(source: str) -> dict[str, bool]:
    """A folder's recordings, or else the source itself, and whether each is surely meant to be one.

    Beside WFDB records there are often lists, licences and tables, which get no row if they can't be read.
    """
    folder = Path(source)
    if source == "-" or not folder.is_dir():
        return {source: True}
    of_records = {header.with_suffix("") for header in folder.rglob("*.hea")}
    with_records = {record.parent for record in of_records}
    files = {
        str(path): path.parent not in with_records
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.with_suffix("") not in of_records
        and not _is_output(path)
    }
    return dict(sorted((files | dict.fromkeys(list_records(source), True)).items()))


def _is_output(path: Path) -> bool:
    """The table may be on its way into the very folder."""
    with suppress(OSError, ValueError):
        return os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno()))
    return False
