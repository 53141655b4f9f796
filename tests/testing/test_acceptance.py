"""The suite in simulators/acceptance, in-process and on running services, which must show no trace of it."""

import re
from pathlib import Path

import pytest

from hrvstream.simulate.fault_kinds import KINDS
from hrvstream.testing import remote
from hrvstream.testing.cases import each, load_cases
from hrvstream.testing.expectations import ExpectOnlyAlarms
from tests.deploy.files import Broker
from tests.support import program
from tests.support.brokers import Serve, Subscriber, wait_for
from tests.support.cases import ARREST, SIMULATORS, case_file, check

SUITE = SIMULATORS / "acceptance"
ON_TIME = "{ alarm = 'asystole', from_s = 15, to_s = 21 }"


def account(broker, name, folder):
    (path := folder / f"{name}.toml").write_text(
        f"[mqtt]\nusername = '{name}'\npassword = '{broker.password(name)}'\n"
        f"ca_file = '{broker.secrets}/ca.crt'\n"
    )
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The shipped Mosquitto, with TLS and its access list. Streams named slow-* have other limits."""
    folder = tmp_path_factory.mktemp("site")
    with Broker(folder, "bed-1") as broker:
        broker.url = f"mqtts://localhost:{broker.port}"
        config = account(broker, "hrvstream.engine", folder).read_text()
        with Serve(folder, broker, config=f"{config}[streams.'slow-*']\nalarms.asystole_s = 8\n") as service:
            service.broker = broker
            service.options = "--broker", broker.url, "--config", account(broker, "hrvstream.replay", folder)
            yield service


def test_the_suite_passes_with_the_same_words_through_mosquitto_and_the_ward_knows_nothing(site):
    program("promtool")
    in_process = check(SUITE, "-v")
    assert in_process.status == 0, in_process.text
    with site.broker.client("hrvstream.viewer", "hrvstream/v1/out/#") as viewer:
        assert check(SUITE, "-v", *site.options) == in_process
        assert not [
            one.topic for one in viewer.messages if "/engine:" not in one.topic and "bed-1" not in one.topic
        ]
    assert site.streams().keys() <= {"bed-1"}
    assert all(one["stream"] == "bed-1" for one in site.api("alarms"))
    metrics = site.get("/metrics")[1]
    assert set(re.findall(r'stream="(.*?)"', metrics)) <= {"bed-1"}
    assert not re.search(r"^hrvstream_messages_refused_total\S* [1-9]", metrics, re.MULTILINE)
    assert "synthetic" not in site.log


def test_a_case_under_a_patients_id_neither_clears_nor_hides_that_patients_alarm(site, tmp_path):
    def alarms():
        return [one["name"] for one in site.streams().get("bed-1", {}).get("alarms", ())]

    with site.broker.client("bed-1") as device:
        device.publish("hrvstream/v1/in/bed-1/rr", {"rr_ms": [1800] * 10})
    wait_for(lambda: "bradycardia" in alarms())
    keys = f"{ARREST}\nstream = 'bed-1'\nbedside.off = ['bradycardia']"
    assert check(case_file(tmp_path, ON_TIME, keys), *site.options).status == 0
    assert set(alarms()) - {"signal_lost"} == {"bradycardia"}
    assert site.api("streams/bed-1/settings")["off"] == []


def test_a_publisher_whose_name_is_like_a_checkers_is_still_paced(site):
    with site.broker.client("hrvstream.replay", "hrvstream/v1/pace/check-1/+") as publisher:
        publisher.publish("hrvstream/v1/pace/check-1", b"7")
        assert wait_for(lambda: publisher.messages)[0].payload == b"7"


def test_it_is_the_services_own_limits_that_are_tested(site, tmp_path):
    path = case_file(tmp_path, ON_TIME, f"{ARREST}\nstream = 'slow-1'")
    result = check(path, *site.options)
    assert (check(path).status, result.status) == (0, 1)
    assert "asystole_s 4 to 8" in result.text


def test_a_chain_that_is_broken_is_an_error(site, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "OPENING_PATIENCE_S", 1)
    monkeypatch.setattr(remote, "ASK_AGAIN_S", 1)
    path, viewer = case_file(tmp_path, ON_TIME), account(site.broker, "hrvstream.viewer", tmp_path)
    denied = check(path, "--broker", site.url, "--config", viewer)
    assert (denied.status, "this account must write" in denied.text) == (2, True), denied.text
    monkeypatch.setenv("HRVSTREAM_PREFIX", "elsewhere")
    unseen = check(path, *site.options)
    assert (unseen.status, "is the prefix right" in unseen.text) == (2, True), unseen.text


def test_the_embedded_broker_and_its_log_carry_a_case_under_any_prefix(tmp_path):
    path = case_file(tmp_path, ON_TIME, top="config = 'site.toml'")
    (tmp_path / "site.toml").write_text(config := "prefix = 'a/b'")
    with Serve(tmp_path, config=config) as service, Subscriber(service, "a/b/v1/out/#") as viewer:
        assert check(path, "-v", "--broker", service.url) == check(path, "-v")
        assert (service.streams(), service.api("alarms"), viewer.on("/alarm/asystole")) == ({}, [], [])


def test_the_suite_fails_if_asystole_takes_eight_seconds(monkeypatch, tmp_path):
    monkeypatch.setenv("HRVSTREAM_MONITOR_ALARMS_ASYSTOLE_S", "8")
    cases = (SUITE / "ward.toml").read_text().split("[[cases]]")
    (tmp_path / "ward.toml").write_text("[[cases]]" + next(one for one in cases if '"asystole"' in one))
    result = check(tmp_path / "ward.toml")
    assert result.status == 1
    assert "expected asystole from 20 s to 26 s" in result.text


def test_the_suite_has_every_kind_of_fault():
    faults = [one for case in load_cases(SUITE / "poor-links.toml") for one in each(case.table.faults.fault)]
    assert {one.partition(":")[0] for one in faults} == set(KINDS)


def test_the_manual_lists_the_alarms_that_the_suite_holds_the_ward_to():
    manual = (Path(__file__).parents[2] / "docs/guides/simulator.md").read_text("utf-8")
    for case in load_cases(SUITE / "ward.toml"):
        row = re.search(rf"^\| `{case.table.patient}` \|.*\|(.*)\|$", manual, re.MULTILINE)
        allowed = next(one for one in case.expect if isinstance(one, ExpectOnlyAlarms)).only_alarms
        assert set(allowed) == set(re.findall(r"`(\w+)`", row[1]))
