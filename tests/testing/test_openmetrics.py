"""A real Prometheus, loaded with a recording. It has the default lookback, which is the harder case."""

import math
import re
from datetime import UTC, datetime

import pytest
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from hrvstream.errors import InputError
from tests.cli.test_analyze import INTERVALS, analyze, events_of
from tests.deploy import files

START_T = datetime(2020, 3, 1, 7, 45, tzinfo=UTC).timestamp()  # It crosses from one block to the next.
LENGTH_S = 1806
NOT_IN_THIS_RECORD = {("Input faults", "{{kind}}"), ("LF/HF", "Breathing outside HF")}
"""It has no gap, and its breathing stays within the band."""


@pytest.fixture(scope="module")
def history(physionet, tmp_path_factory):
    folder = tmp_path_factory.mktemp("openmetrics")
    result = analyze(physionet / "mitdb/207", "--format", "openmetrics", "--start", "2020-03-01T08:45+01:00")
    assert "from 2020-03-01 07:45:00 to 2020-03-01 08:15:05 UTC" in result.stderr
    assert (
        f"/d/{files.DASHBOARDS['patient']['uid']}?var-stream=207&from={1000 * START_T:.0f}&" in result.stderr
    )
    (folder / "207.om").write_bytes(result.stdout_bytes)
    files.tool(
        "promtool", "tsdb", "create-blocks-from", "openmetrics", folder / "207.om", folder / "prometheus"
    )
    (folder / "empty.yml").write_text("")
    with files.prometheus(folder, folder / "empty.yml") as prometheus:

        def query(expr):
            """Each series' labels, and its numbers by seconds from the start."""
            expr = expr.replace("$stream", "207").replace("$__rate_interval", "20s")
            span = {"start": START_T - 600, "end": START_T + LENGTH_S + 600, "step": 5}
            found = prometheus.api("/api/v1/query_range", query=expr, **span)["data"]["result"]
            return [
                (one["metric"], values)
                for one in found
                if (values := {t - START_T: float(v) for t, v in one["values"] if v != "NaN"})
            ]

        query.prometheus = prometheus
        yield query


def panel(title):
    (*_, found) = (one for one in files.DASHBOARDS["patient"]["panels"] if one["title"] == title)
    return found["targets"][0]["expr"]


def test_every_query_of_the_patient_dashboard_is_answered_at_the_recordings_times(history):
    board, unanswered = files.DASHBOARDS["patient"], set()
    selector, label = re.fullmatch(
        r"label_values\((.*), (\w+)\)", board["templating"]["list"][0]["query"]
    ).groups()
    span = {"match[]": selector, "start": START_T, "end": START_T + LENGTH_S}
    assert history.prometheus.api(f"/api/v1/label/{label}/values", **span)["data"] == ["207"]
    for one in board["panels"]:
        for target in one["targets"]:
            found = [values for labels, values in history(target["expr"]) if "Unknown" not in labels.values()]
            if not found:
                unanswered.add((one["title"], target.get("legendFormat")))
            assert all(0 <= t <= LENGTH_S + 25 for values in found for t in values), target["expr"]
    assert unanswered == NOT_IN_THIS_RECORD


def test_the_heart_rate_ends_with_the_pulse_and_the_alarms_are_where_the_record_has_flutter(history):
    [(_, rate)] = history(panel("Heart rate"))
    [(_, fibrillating)] = history(
        'hrvstream_alarm_active{job="hrvstream",name="ventricular_fibrillation"} == 1'
    )
    assert {1570, 1600, 1630} <= fibrillating.keys()  # It is annotated from 1541 to 1639 s.
    assert not rate.keys() & fibrillating.keys()
    assert len(rate) > 0.8 * LENGTH_S / 5
    assert max(rate) < LENGTH_S + 5
    rhythms = [t for _, values in history(panel("Rhythm")) for t in values]
    assert len(rhythms) == len(set(rhythms))
    for labels, states in history(panel("Leads")):
        assert states.keys() >= set(range(20, LENGTH_S, 5)), labels


def test_the_text_is_valid_and_a_part_keeps_its_place_in_the_recording():
    text = analyze(
        "-", "--format", "openmetrics", "--start", 1_700_000_000, "--from", 100, stdin=INTERVALS
    ).stdout
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    beats = [one for one in events_of(analyze("-", "--from", 100, stdin=INTERVALS)) if one["type"] == "beat"]
    assert [float(one.timestamp) - 1_700_000_000 for one in families["hrvstream_beats"]] == [
        *range(100, 405, 5)
    ]
    assert families["hrvstream_beats"][-1].value == len(beats)
    *_, last, end = families["hrvstream_rmssd_seconds"]
    assert (last.value, math.isnan(end.value)) == (pytest.approx(beats[-1]["hrv"]["rmssd_ms"] / 1000), True)


@pytest.mark.parametrize("start", [(), ("--start", "yesterday"), ("--start", "1700000000000")])
def test_an_undated_recording_needs_a_start_that_is_a_time(start):
    with pytest.raises(InputError, match="2026-03-01T"):
        analyze("-", "--format", "openmetrics", *start, stdin=INTERVALS)
