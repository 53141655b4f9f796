"""Each kind of expectation holds and fails, and none holds for want of anything to judge."""

import tomllib
from functools import cache
from pathlib import Path

import pytest

from hrvstream.config import Settings, convert
from hrvstream.testing.cases import Case, CaseTable
from hrvstream.testing.expectations import read_expectation
from hrvstream.testing.judging import judge
from hrvstream.testing.playback import open_playback
from hrvstream.testing.runs import play
from tests.support.cases import ARREST

OUTAGE = f"{ARREST}\nfaults.fault = 'outage:5:inf'"
STRAP = "source = 'synthetic'\npatient = 'rr-strap'\nduration_s = 60"
OFF = f"{ARREST}\nbedside.off = ['asystole']"

LEAD_OFF = f"{ARREST}\nfaults.lead_off = '0:60'"


@cache
def run_of(keys, settings=""):
    table = convert(tomllib.loads(f"name = 'a'\n{keys}"), CaseTable, "")
    case = Case(Path("cases.toml"), table, (), convert(tomllib.loads(settings), Settings, ""))
    return play(case, open_playback(case, 3))


def verdicts(expect, keys=ARREST, settings=""):
    tables = tomllib.loads(f"expect = [{expect}]")["expect"]
    return judge([read_expectation(one, "") for one in tables], run_of(keys, settings))


@pytest.mark.parametrize(
    "expect",
    [
        "alarm = 'asystole'",
        "alarm = 'asystole', from_s = 15, to_s = 21, times = 1, stands_until_s = 30",
        "no_alarm = 'asystole', to_s = 15",
        "no_alarm = 'asystole', from_s = 40",
        "no_alarm = 'tachycardia'",
        "only_alarms = ['asystole']",
        "only_alarms = [], from_s = 40",
        "value = 'hr_bpm', at_s = 10, min = 60, max = 80",
        "value = 'hrv.rmssd_ms', at_s = 59, max = 80",
        "value = 'quality', at_s = 15, min = 0.9",
        "value = 'kind', at_s = 10, equals = 'normal'",
    ],
)
def test_what_happened_holds(expect):
    (verdict,) = verdicts(f"{{ {expect} }}")
    assert verdict.holds, str(verdict)
    assert not verdict.caveat


@pytest.mark.parametrize(
    ("expect", "keys", "instead"),
    [
        ("alarm = 'asystole', to_s = 16", ARREST, "raised only at 1"),
        ("alarm = 'asystole', from_s = 25", ARREST, "raised only at 1"),
        ("alarm = 'asystole', times = 2", ARREST, "raised at 1"),
        ("alarm = 'asystole', stands_until_s = 45", ARREST, "until 3"),
        (
            "alarm = 'pause', from_s = 20, to_s = 25",
            ARREST,
            "never raised; the state was ok, with asystole from",
        ),
        ("alarm = 'asystole'", OFF, "asystole is switched off"),
        ("alarm = 'asystole'", STRAP, "RR intervals never raise asystole"),
        ("alarm = 'asystole', to_s = 25", f"{ARREST}\nfaults.fault = 'stall:10:30'", "raised only at 40.0 s"),
        ("no_alarm = 'asystole'", ARREST, "No beat for 4 s"),
        ("no_alarm = 'asystole', from_s = 25, to_s = 28", ARREST, "already raised at 1"),
        ("no_alarm = 'asystole'", OFF, "nothing was checked: asystole is switched off"),
        ("no_alarm = 'asystole'", OUTAGE, "nothing was checked: no signal arrived for 55 of those 60 s"),
        ("no_alarm = 'asystole'", f"{ARREST}\nfaults.fault = 'frozen:5:inf'", "nothing was checked"),
        ("no_alarm = 'signal_lost'", f"{ARREST}\nfaults.loss = 1", "nothing was checked: no signal arrived"),
        ("no_alarm = 'pause', from_s = 7, to_s = 9", OUTAGE, "nothing was checked: no signal arrived"),
        ("no_alarm = 'asystole'", STRAP, "nothing was checked: no ECG arrived"),
        (
            "no_alarm = 'asystole', from_s = 10",
            f"{ARREST}\nfaults.fault = 'ecg_away:5:inf'",
            "no ECG arrived",
        ),
        ("no_alarm = 'asystole'", LEAD_OFF, 'also expect { alarm = "lead_off" }'),
        ("only_alarms = ['lead_off']", LEAD_OFF, "nothing was checked: the state was warming_up or lead_off"),
        ("only_alarms = [], to_s = 1", ARREST, "nothing was checked: the state was warming_up all"),
        ("only_alarms = ['pause']", ARREST, "(asystole: No beat for 4 s)"),
        ("only_alarms = ['pause']", OFF, "nothing was checked: asystole is switched off"),
        ("only_alarms = ['signal_lost']", OUTAGE, "nothing was checked"),
        ("value = 'hr_bpm', at_s = 10, min = 90", ARREST, "it was "),
        ("value = 'hr_bpm', at_s = 10, max = 50", ARREST, "it was "),
        ("value = 'kind', at_s = 10, equals = 'paced'", ARREST, "it was normal"),
        ("value = 'hr_bpm', at_s = 0.1, min = 0", ARREST, "there was none by then"),
        ("value = 'hrv.rmssd_ms', at_s = 10, min = 0", ARREST, "it was null"),
        ("value = 'hr_bpm', at_s = 25, min = 0", ARREST, "which is stale"),
        ("value = 'hr_bpm', at_s = 25, min = 0", OFF, "which is stale"),
        (
            "value = 'hr_bpm', at_s = 8, min = 0",
            f"{ARREST}\nfaults.lead_off = '5:20'",
            "the state was lead_off",
        ),
        (
            "value = 'quality', at_s = 29, min = 0",
            f"{ARREST}\nfaults.fault = 'outage:13:inf'",
            "which is stale",
        ),
    ],
)
def test_a_failure_says_what_happened_instead(expect, keys, instead):
    (verdict,) = verdicts(f"{{ {expect} }}", keys)
    assert not verdict.holds
    assert instead in verdict.happened


def test_silence_raises_signal_lost_and_a_case_that_expects_it_may_be_mostly_silent():
    found = verdicts("{ alarm = 'signal_lost', from_s = 14, to_s = 16 }, { no_alarm = 'asystole' }", OUTAGE)
    assert [one.holds for one in found] == [True, True]


def test_the_end_of_a_recording_is_no_lost_signal_unless_the_case_goes_on():
    assert verdicts("{ no_alarm = 'signal_lost' }")[0].holds
    assert verdicts("{ alarm = 'signal_lost', from_s = 69 }", f"{ARREST}\nthen_silent_s = 15")[0].holds


def test_times_count_from_the_start_though_the_devices_clock_jumps():
    keys = f"{ARREST}\nfaults.fault = 'clock_step:5:inf:5000'"
    assert verdicts("{ alarm = 'asystole', from_s = 15, to_s = 22 }", keys)[0].holds


def test_a_signal_that_was_never_readable_passes_only_where_the_case_expects_that_fault():
    found = verdicts("{ alarm = 'lead_off' }, { no_alarm = 'asystole' }", LEAD_OFF)
    assert [one.holds for one in found] == [True, True]
    assert not verdicts("{ alarm = 'poor_signal' }, { no_alarm = 'asystole' }", LEAD_OFF)[1].holds
    assert verdicts("{ no_alarm = 'signal_lost' }", LEAD_OFF)[0].holds


def test_a_pass_says_so_where_most_of_the_signal_was_unreadable():
    (verdict,) = verdicts("{ no_alarm = 'asystole' }", f"{ARREST}\nfaults.lead_off = '13:60'")
    assert verdict.holds
    assert "but the signal could not be read for 5" in str(verdict)


def test_hrv_is_found_in_the_windows_where_the_beats_leave_it_out():
    expect = "{ value = 'hrv.mean_nn_ms', at_s = 55, min = 1000, max = 1200 }"
    assert verdicts(expect, STRAP, "monitor.features.every_beats = 0")[0].holds
