"""What is written by hand about each alarm must agree with the table."""

import re
from typing import get_args

from hrvstream.monitor import AlarmSettings
from hrvstream.monitor.alarm_table import ALARMS, SEVERITY, AlarmName, Severity
from tests.deploy.files import ALERTS, DASHBOARDS, DEPLOY


def test_the_table_has_every_name_and_the_most_urgent_first():
    assert list(ALARMS) == list(get_args(AlarmName))
    assert list(SEVERITY.values()) == sorted(SEVERITY.values(), key=get_args(Severity).index)


def test_each_limit_is_in_the_row_of_its_alarm():
    """That gives it its range, and its place in the settings form."""
    listed = [limit.setting for kind in ALARMS.values() for limit in kind.limits]
    general = ["hysteresis_bpm", "asystole_before_first_beat", "off"]
    assert sorted(listed + general) == sorted(AlarmSettings()._in_force())


def test_the_manual_has_a_row_for_each_alarm_with_its_severity_and_limits():
    manual = (DEPLOY.parent / "docs/reference/alarms.md").read_text("utf-8")
    row = rf"^\| `(\w+)` \| `({'|'.join(get_args(Severity))})` \|.*\|(.*)\|$"
    stated = {name: (severity, cell.strip()) for name, severity, cell in re.findall(row, manual, re.M)}

    def described(limit):
        default = getattr(AlarmSettings(), limit.setting)
        return f"`{limit.setting}` = {default:g} ({limit.least:g} to {limit.most:g})"

    assert stated == {
        name: (kind.severity, ", ".join(map(described, kind.limits))) for name, kind in ALARMS.items()
    }


def test_an_alarm_has_an_alert_with_its_name_severity_and_title_or_else_the_general_one():
    own = {
        match[1]: (alert, rule["labels"]["severity"], rule["annotations"]["summary"].split(": ")[1].lower())
        for alert, rule in ALERTS.items()
        if (match := re.search(r'\bname="(\w+)"', rule["expr"]))
    }
    assert own == {
        name: (name.title().replace("_", ""), ALARMS[name].severity, ALARMS[name].title.lower())
        for name in own
    }
    left_out = "|".join(re.findall(r'\bname!~"(.*?)"', ALERTS["OtherAlarm"]["expr"])).split("|")
    assert sorted(left_out) == sorted(own)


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
