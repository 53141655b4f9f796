"""What is written by hand about each alarm must agree with the table."""

import re
from typing import get_args

from hrvstream.monitor.alarm_table import ALARMS, SEVERITY, AlarmName, Severity
from tests.deploy.files import ALERTS, DASHBOARDS, DEPLOY


def test_the_table_has_every_name_and_the_most_urgent_first():
    assert set(ALARMS) == set(get_args(AlarmName))
    assert list(SEVERITY.values()) == sorted(SEVERITY.values(), key=get_args(Severity).index)


def test_the_manual_has_a_row_for_each_alarm_with_its_severity():
    manual = (DEPLOY.parent / "docs/reference/alarms.md").read_text("utf-8")
    rows = re.findall(rf"^\| `(\w+)` \| `({'|'.join(get_args(Severity))})` \|", manual, re.MULTILINE)
    assert sorted(rows) == sorted(SEVERITY.items())


def test_each_alarm_has_an_alert_with_its_name_severity_and_title():
    passed_on = {
        match[1]: (alert, rule["labels"]["severity"], rule["annotations"]["summary"].split(": ")[1].lower())
        for alert, rule in ALERTS.items()
        if (match := re.search(r'\bname="(\w+)"', rule["expr"]))
    }
    assert passed_on == {
        name: (name.title().replace("_", ""), one.severity, one.title.lower()) for name, one in ALARMS.items()
    }


def test_the_dashboards_count_every_severity_and_single_out_no_alarm():
    """So a new alarm shows on them without a change."""
    queries = "\n".join(
        target["expr"]
        for board in DASHBOARDS.values()
        for panel in board["panels"]
        for target in panel["targets"]
    )
    assert set(re.findall(r'severity="(\w+)"', queries)) == set(SEVERITY.values())
    assert not re.search(r"\bname(=|!=|!~)", queries)
