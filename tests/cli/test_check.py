"""`hrvstream check` in-process: its refusals, its reports, and the cases that it writes."""

import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.support import program
from tests.support.browser import chromium, inaccessible, tab
from tests.support.cases import ARREST, SIMULATORS, case_file, check
from tests.support.signals import beat_times, ecg

HOLDS, FAILS = "{ alarm = 'asystole', from_s = 15, to_s = 21 }", "{ no_alarm = 'asystole' }"
AWKWARD = r'"<b>\"µ\" & ]]> \u0001\u001b"'


@pytest.mark.parametrize(
    ("expect", "keys", "words"),
    [
        ("", ARREST, "expects nothing"),
        ("{}", ARREST, "exactly one of"),
        ("{ alarm = 'pause', no_alarm = 'pause' }", ARREST, "exactly one of"),
        ("{ no_alarms = 'pause' }", ARREST, "but has no_alarms"),
        ("{ no_alarm = 'asystoly' }", ARREST, "is it 'asystole'?"),
        ("{ only_alarms = ['vf'] }", ARREST, "no alarm 'vf'"),
        ("{ no_alarm = 'pause', form_s = 3 }", ARREST, "is it 'from_s'?"),
        ("{ no_alarm = 'pause', from_s = 9, to_s = 3 }", ARREST, "is after to_s"),
        ("{ no_alarm = 'pause', from_s = 61 }", ARREST, "from_s is outside the recording, which lasts 60 s"),
        ("{ no_alarm = 'pause', to_s = 600 }", ARREST, "to_s is outside"),
        ("{ no_alarm = 'pause', from_s = -1 }", ARREST, "from_s is outside"),
        ("{ no_alarm = 'pause', to_s = nan }", ARREST, "finite"),
        ("{ alarm = 'pause', times = 0 }", ARREST, "use no_alarm"),
        ("{ value = 'rmssd_ms', at_s = 5, min = 1 }", ARREST, "is it 'hrv.rmssd_ms'?"),
        ("{ value = 'hr_bpm', at_s = 5 }", ARREST, "needs min, max or both"),
        ("{ value = 'hr_bpm', at_s = 5, max = inf }", ARREST, "finite"),
        ("{ value = 'hr_bpm', at_s = 5, min = 9, max = 1 }", ARREST, "is above max"),
        ("{ value = 'hr_bpm', min = 9 }", ARREST, "at_s"),
        ("{ value = 'hr_bpm', at_s = 99, min = 9 }", ARREST, "at_s is outside"),
        ("{ value = 'rhythm.label', at_s = 5, equals = 'AF' }", ARREST, "one of af, other"),
        (HOLDS, f"{ARREST}\nfualts = {{}}", "is it 'faults'?"),
        (HOLDS, f"{ARREST}\nfaults.los = 0.1", "is it 'loss'?"),
        (HOLDS, f"{ARREST}\nfaults.loss = 5", "probability"),
        (HOLDS, f"{ARREST}\nfaults.fault = 'outtage:1:2'", "no fault 'outtage'"),
        (HOLDS, f"{ARREST}\nfaults.fault = 'outage:70:2'", "a fault starts at 70 s"),
        (HOLDS, f"{ARREST}\nfaults.lead_off = '1:2:V9'", "no lead 'V9'"),
        (HOLDS, f"{ARREST}\nfaults.snr = 3", "need noise"),
        (HOLDS, f"{ARREST}\nbedside.profile = 'newborn'", "newborn"),
        (HOLDS, f"{ARREST}\nduration_s = 90", "the recording lasts 60 s"),
        (HOLDS, f"{ARREST}\nfs = 250", "not with a scenario"),
        (HOLDS, f"{ARREST}\ncannot_run = 'too short'", "too short"),
        (HOLDS, "source = 'synthetic'", "say which patient"),
        (HOLDS, "source = 'synthetic'\npatient = 'sinos'", "is it 'sinus'?"),
        (HOLDS, "source = 'synthetic'\npatient = 'rr-strap'\nfaults.fault = 'motion:1:9'", "needs an ECG"),
        (HOLDS, "source = 'missing.edf'", "no such file"),
    ],
)
def test_a_case_that_cannot_mean_what_it_says_is_an_error(tmp_path, expect, keys, words):
    result = check(case_file(tmp_path, expect, keys), "--junit", tmp_path / "out.xml")
    assert (result.status, words in result.text) == (2, True), result.text
    assert words in ElementTree.parse(tmp_path / "out.xml").find(".//error").text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "has no [[cases]]"),
        ("[[case]]\nname = 'a'", "is it 'cases'?"),
        ("[[patients]]\nname = 'a'", "is a scenario"),
        (f"config = 'gone.toml'\n[[cases]]\nname = 'a'\n{ARREST}\nexpect = [{HOLDS}]", "gone.toml"),
        (f"[[cases]]\nname = 'a'\n{ARREST}\nexpect = [{HOLDS}]\n" * 2, "2 cases are named 'a'"),
    ],
)
def test_a_file_without_proper_cases_is_an_error_and_so_is_its_folder(tmp_path, content, words):
    (tmp_path / "cases.toml").write_text(content)
    result = check(tmp_path / "cases.toml")
    assert (result.status, words in result.text) == (2, True), result.text
    assert check(tmp_path).status == 2


def test_junit_and_the_page_hold_each_outcome_whatever_it_is_called(tmp_path):
    case_file(tmp_path, HOLDS, file="a.toml")
    case_file(tmp_path, f"{HOLDS}, {FAILS}", name=AWKWARD, file="b.toml")
    assert check(tmp_path / "a.toml").status == 0
    assert check(tmp_path).status == 1
    case_file(tmp_path, HOLDS, "source = 'missing.edf'", file="c.toml")
    result = check(tmp_path, "--junit", tmp_path / "out.xml", "--html", tmp_path / "out.html", jobs=2)
    assert result.status == 2
    assert result.text.endswith("1 passed, 1 failed, 1 could not be run")
    assert "\x1b" not in result.text

    root, name = ElementTree.parse(tmp_path / "out.xml").getroot(), '<b>"µ" & ]]> \ufffd\ufffd'
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    failure = root.find(".//testcase[failure]")
    assert failure.get("name") == name
    assert failure.find("failure").get("message").startswith("expected no asystole; instead: raised at")

    with chromium() as browser, tab(browser) as page:
        page.goto((tmp_path / "out.html").as_uri())
        assert page.locator("h2").first.inner_text() == f"Failed: {name}"
        strip, trace, alarm = (page.locator(one).bounding_box() for one in ("svg", ".trace", ".alarm"))
        assert trace["width"] > 0.9 * strip["width"]
        assert (alarm["x"] - trace["x"]) / trace["width"] == pytest.approx(13 / 20, abs=0.04)
        assert not inaccessible(page)


def test_settings_come_from_the_file_by_stream_then_the_bedside_and_config_replaces_the_files(tmp_path):
    (tmp_path / "ward.toml").write_text("[streams.'nicu-*']\nprofile = 'neonatal'")
    (tmp_path / "adults.toml").write_text("")
    slow, top, keys = "{ alarm = 'bradycardia' }", "config = 'ward.toml'", f"{ARREST}\nduration_s = 12"
    assert check(case_file(tmp_path, slow, keys, top=top)).status == 1
    assert check(path := case_file(tmp_path, slow, f"{keys}\nstream = 'nicu-1'", top=top)).status == 0
    assert check(path, "--config", tmp_path / "adults.toml").status == 1
    keys += "\nstream = 'nicu-1'\nbedside.limits.bradycardia_bpm = 50"
    assert check(case_file(tmp_path, slow, keys, top=top)).status == 1


def test_alerts_are_judged_by_our_rules_or_the_users(tmp_path):
    program("promtool")
    (tmp_path / "slow.yml").write_text(
        "groups:\n- name: mine\n  rules:\n"
        "  - {alert: Asystole, expr: 'hrvstream_alarm_active{name=\"asystole\"} == 1', for: 30s}\n"
        "  - {alert: Gaps, expr: 'hrvstream_input_faults_total > 0'}\n"
    )
    fires, never = "{ alert = 'Asystole', from_s = 15, to_s = 30 }", "{ no_alert = 'Asystole' }"
    ours = check(case_file(tmp_path, f"{fires}, {never}"))
    assert (ours.status, re.findall("expected (.*); instead: (fired)", ours.text)) == (
        1,
        [("no alert Asystole", "fired")],
    )
    expect, keys = (
        f"{fires}, {never}, {{ alert = 'Gaps', from_s = 40 }}",
        f"{ARREST}\nfaults.fault = 'outage:42:3'",
    )
    theirs = check(case_file(tmp_path, expect, keys, top="rules = 'slow.yml'"))
    assert re.findall("expected (.*); instead: (never fired|fired)", theirs.text) == [
        ("alert Asystole from 15 s to 30 s", "never fired")
    ]
    for name in ("Asystol", "EngineDown"):
        assert check(case_file(tmp_path, f"{{ no_alert = '{name}' }}")).status == 2


def test_written_cases_pass_wherever_they_are_moved_and_fail_when_behaviour_changes(tmp_path, monkeypatch):
    (folder := tmp_path / "first" / "my data").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "first")
    np.savetxt(folder / 'bed "1".csv', ecg(beat_times(45), 60), "%.3f")
    arguments = 'my data/bed "1".csv', "--fs", 250, "--unit", "mV", "--write", "cases.toml"
    assert check(*arguments).status == 0
    assert "may hold your edits" in check(*arguments).text
    moved = shutil.copytree(tmp_path / "first", tmp_path / "second") / "cases.toml"
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(tmp_path / "first")
    assert all(key in moved.read_text() for key in ('alarm = "asystole"', "only_alarms", "hrv.rmssd_ms"))
    moved.write_bytes(b"\xef\xbb\xbf" + moved.read_bytes().replace(b"\n", b"\r\n"))
    assert check(moved).status == 0
    monkeypatch.setenv("HRVSTREAM_MONITOR_ALARMS_ASYSTOLE_S", "8")
    assert check(moved).status == 1


def test_a_scenario_is_written_as_a_case_for_each_patient(tmp_path):
    assert (
        check(
            SIMULATORS / "emergencies.toml", "--fault", "outage:5:12", "--write", tmp_path / "a.toml"
        ).status
        == 0
    )
    assert (tmp_path / "a.toml").read_text().count('alarm = "signal_lost", times = 1') == 5


def test_a_real_vf_is_caught_on_a_poor_and_noisy_link(tmp_path, physionet):
    (tmp_path / "records").symlink_to(physionet / "cudb")
    faults = f"loss = 0.05, seed = 1, noise = '{physionet / 'nstdb/em'}', snr = 18"
    keys = f"source = 'records/cu01'\nduration_s = 240\nfaults = {{ {faults} }}"
    result = check(
        case_file(tmp_path, "{ alarm = 'ventricular_fibrillation', from_s = 214, to_s = 226 }", keys)
    )
    assert result.status == 0, result.text
