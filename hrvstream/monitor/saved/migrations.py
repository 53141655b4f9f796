"""From the plain tree of each earlier version of the saved state to that of the next."""

from typing import Any

import numpy as np

from hrvstream.monitor.saved.envelope import Migration, Tree


def _from_version_1(old: Tree) -> Tree:
    """It held the objects as they were, with one lead. Its detector was another, so none of that is kept."""
    heart, ecg, rr = old["heart"], old["ecg"], old["rr"]
    board, window = heart["board"], heart["window"]
    if rr:
        rr["sequencer"]["held"] = [piece | {"leads": []} for piece in rr["sequencer"]["held"]]
    if ecg:
        for piece in ecg["sequencer"]["held"]:
            piece["leads"] = ["ECG"]
            piece["values"][1].append(1)  # Its shape: one column.
        if segment := ecg["segment"]:
            trace, recent = segment.pop("lead")["trace"], segment.pop("delays")
            del recent["settings"]
            for key in ("waiting", "waiting_lost"):
                segment[key][1].insert(0, 1)  # One row.
            segment |= {
                "names": ["ECG"],
                "recent": [recent],
                "traces": [trace],
                "sent_until": [segment["samples"]],
            }
            segment |= {"fs_hz": trace["fs_hz"], "calibrated": ecg["calibrated"], "hops": trace["hops"]}
    kept = ("name", "severity", "t", "onset", "message")
    active = [{key: alarm[key] for key in kept} for alarm in board["active"].values()]
    arrested = bool({"asystole", "ventricular_fibrillation"} & board["active"].keys())
    return {
        "settings": heart["settings"],
        "status": {key: board[key] for key in ("stream", "state", "last_change_t")} | {"active": active},
        "counts": heart["counts"],
        "last_beat_t": heart["last_beat_t"],
        "heartbeat_seen": heart["last_beat_t"] is not None or bool(window["intervals"][1]) or arrested,
        "window": {"intervals": window["intervals"][1]}
        | {key: window[key] for key in ("run_length", "last_t")},
        "history": heart["rhythm"]["history"],
        "verdict": heart["rhythm"]["verdict"],
        "ecg": ecg,
        "rr": rr,
        "ecg_cover_s": old["ecg_cover_s"],
        "working_layout": 0,
        "working": b"",
    }


def _from_version_2(old: Tree) -> Tree:
    """It held lists in place of some arrays, and each trace's filtered copies."""
    rows = old["window"].pop("intervals")
    for column, (name, dtype) in enumerate(
        {"rr_us": "<i4", "nn": "|b1", "place": "<i4", "end_s": "<f8"}.items()
    ):
        old["window"][name] = _array([row[column] for row in rows], dtype)
    old["history"]["rr_ms"] = _array(old["history"]["rr_ms"], "<f8")
    for feed in filter(None, (old["ecg"], old["rr"])):
        sequencer = feed["sequencer"]
        sequencer["history"] = ["<f4", [-1], sequencer["history"]]
        sequencer["checksums"] = np.array(sequencer["checksums"], "<u8").tobytes()
    for trace in old["ecg"]["segment"]["traces"] if old["ecg"] and old["ecg"]["segment"] else ():
        trace["oldest_wide"] = np.frombuffer(trace.pop("wide")[2], "<f8").item(0)
        del trace["band"], trace["last_low_passed"]
    return old


def _array(values: list[Any], dtype: str) -> list[Any]:
    return [dtype, [len(values)], np.array(values, dtype).tobytes()]


MIGRATIONS: dict[int, Migration] = {1: _from_version_1, 2: _from_version_2}
