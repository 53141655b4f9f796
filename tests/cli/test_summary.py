import csv
import io
import json

from hrvstream.cli import event_csv
from hrvstream.cli.summary import Summary
from hrvstream.monitor import Beat, Ectopy, Rhythm, Window
from hrvstream.recordings import Recording

ODD_NAME = '=V,"1"'


def window(t, per_min, state):
    return Window("a", t, 1.0, None, None, Rhythm(), Ectopy(per_min, 0), {"II": "ok", ODD_NAME: state})


def test_the_summary_counts_kinds_and_gives_the_worst_ectopy_and_each_leads_states():
    summary = Summary(Recording("a", "ecg", 1000.0, 40.0, iter, 250.0, "mV"))
    kinds = ["normal"] * 3 + ["ventricular"]
    summary.add(Beat("a", 1001.0, None, None, False, 0, None, None, None, None, kind) for kind in kinds)
    summary.add([window(1010, 2, "ok"), window(1020, 12, "ok"), window(1030, 9, "ok")])
    summary.add([window(1040, 9, "lead_off")])
    rows = {line[:17].strip(): line[17:] for line in summary.text({}).splitlines()}
    assert (rows["Beats"], rows["Beat kinds"]) == ("4", "normal 3, ventricular 1")
    assert rows["Most ectopy"] == "ventricular 12 in the minute before 0:00:20"
    assert rows["Leads"] == f"II: ok 100.0%; {ODD_NAME}: ok 75.0%, lead_off 25.0%"


def test_the_leads_are_one_cell_of_the_csv_whatever_their_names():
    table = event_csv.HEADER + event_csv.encode_rows([window(10, 3.0, "lead_off")])
    (row,) = csv.DictReader(io.StringIO(table.decode()))
    assert json.loads(row["leads"]) == {"II": "ok", ODD_NAME: "lead_off"}
    assert row["ectopy_ventricular_per_min"] == "3.0"
