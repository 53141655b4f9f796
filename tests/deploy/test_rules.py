"""Prometheus's rules and Alertmanager's configuration, by their own tools."""

import json
import urllib.request
from typing import get_args

import pytest

from hrvstream.monitor.alarm_table import Severity
from tests.deploy.files import (
    ALERTS,
    DEPLOY,
    alertmanager,
    load,
    make_credentials,
    prometheus_config,
    tool,
    webhook,
)
from tests.support.brokers import wait_for

CASES = sorted(DEPLOY.glob("prometheus/tests/*.yml"))
ROUTES = DEPLOY / "alertmanager" / "alertmanager.yml"


def test_promtool_accepts_the_configuration_and_every_rule(tmp_path):
    config = prometheus_config(tmp_path, make_credentials(tmp_path), [9108], 9093)
    assert "3 rule files found" in tool("promtool", "check", "config", "--lint-fatal", config)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_rules_pass_their_cases(path):
    assert "SUCCESS" in tool("promtool", "test", "rules", path)


def test_each_alert_has_a_case_that_fires_and_one_that_does_not():
    checks = [check for path in CASES for case in load(path)["tests"] for check in case["alert_rule_test"]]
    covered = {(check["alertname"], bool(check["exp_alerts"])) for check in checks}
    assert covered == {(name, fires) for name in ALERTS for fires in (True, False)}


def test_the_manual_lists_every_alert():
    manual = (DEPLOY.parent / "docs/guides/alerting.md").read_text()
    assert [name for name in ALERTS if f"`{name}`" not in manual] == []


def test_amtool_accepts_the_configuration():
    assert "SUCCESS" in tool("amtool", "check-config", ROUTES)


@pytest.mark.parametrize(
    ("severity", "receiver"),
    [*((name, name) for name in get_args(Severity)), ("none", "heartbeat"), ("misspelt", "technical")],
)
def test_alerts_are_routed_by_severity(severity, receiver):
    routed = tool("amtool", "config", "routes", "test", f"--config.file={ROUTES}", f"severity={severity}")
    assert routed.splitlines()[0] == receiver


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alertmanager")
    with webhook(folder) as pager, alertmanager(folder, pager.port) as manager:
        yield manager


EXPLAINS = {
    "EngineDown": {"SignalLost", "LeadOff", "PoorSignal"}
    | {name for name, rule in ALERTS.items() if rule["labels"]["scope"] == "engine" and name != "EngineDown"},
    "BrokerLost": {"SignalLost", "LeadOff", "PoorSignal", "EngineNotReady", "PartitionsUnowned"},
    "EngineOverloaded": {"ProcessingLag", "EngineNotReady"},
    "LogUnwritable": {"SignalLost", "CheckpointsFailing", "LogNearlyFull", "EngineNotReady"},
    "LeadOff": {"PoorSignal", "VariabilityFall"},
    "SignalLost": {"PoorSignal", "VariabilityFall"},
    "PoorSignal": {"VariabilityFall"},
}


def alert(name, place):
    """With the labels that its rule gives it. `place` names both the bed and the engine."""
    labels = {"alertname": name} | ALERTS[name]["labels"]
    if labels["scope"] == "patient":
        labels["stream"] = place
    if labels["scope"] == "engine" or "by (instance" in ALERTS[name]["expr"]:
        labels["instance"] = place
    return {"labels": labels}


def test_a_fault_inhibits_what_it_explains_and_never_a_heart_alarm_or_another_beds_alert(manager):
    pairs = [(fault, other) for fault in ALERTS for other in ALERTS if "Heartbeat" != fault != other]
    alerts = [alert(name, f"{fault} {other}") for fault, other in pairs for name in (fault, other)]
    request = urllib.request.Request(
        f"{manager.url}/api/v2/alerts", json.dumps(alerts).encode(), {"Content-Type": "application/json"}
    )
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60).close()

    def inhibited():
        held = manager.api("/api/v2/alerts", active="false")
        places = [
            (labels.get("stream") or labels["instance"], labels["alertname"])
            for labels in (one["labels"] for one in held)
        ]
        return {(next(fault for fault in place.split() if fault != name), name) for place, name in places}

    expected = {(fault, name) for fault, names in EXPLAINS.items() for name in names}
    wait_for(lambda: inhibited() >= expected, "the inhibitions")
    assert inhibited() == expected
