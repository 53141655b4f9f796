import json
import os
import pickle
import re
from pathlib import Path

import msgspec
import pytest

from hrvstream.addresses import BrokerUrl, ListenAddress
from hrvstream.config import Settings, load_settings
from hrvstream.errors import InputError
from hrvstream.monitor.alarm_table import ALARMS


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("HRVSTREAM_")]:
        monkeypatch.delenv(name)

    def load(text="", encoding="utf-8", env=(), **flags):
        for name, value in dict(env).items():
            monkeypatch.setenv(f"HRVSTREAM_{name}", value)
        (tmp_path / "settings.toml").write_text(text, encoding)
        return load_settings(tmp_path / "settings.toml", **flags)

    return load


def test_flags_beat_variables_which_beat_the_file(load):
    text = 'http = 1\nprefix = "file"\nengine_id = "file"\nmonitor.window = { size = 50, min_intervals = 5 }'
    settings = load(
        text, env={"HTTP": "2", "PREFIX": "env", "MONITOR_WINDOW_SIZE": "60"}, http="3", prefix=None
    )
    assert (settings.http.port, settings.prefix, settings.engine_id) == (3, "env", "file")
    assert (settings.monitor.window.size, settings.monitor.window.min_intervals) == (60, 5)


def test_an_exact_id_beats_globs_and_globs_layer_in_order(load):
    settings = load("""
        monitor.alarms.asystole_s = 5
        streams.icu-1.alarms.tachycardia_bpm = 170
        streams."*".alarms = { tachycardia_bpm = 150, bradycardia_bpm = 45 }
        streams."icu-?".alarms.tachycardia_bpm = 160
    """)
    alarms = [settings.monitor_for(stream).alarms for stream in ("icu-1", "icu-2", "ICU-1")]
    assert [one.tachycardia_bpm for one in alarms] == [170, 160, 150]
    assert {(one.bradycardia_bpm, one.asystole_s) for one in alarms} == {(45, 5)}


def test_a_profile_gives_only_the_limits_that_no_layer_gives(load):
    settings = load(
        """
        monitor = { profile = "paediatric", alarms.pause_s = 3 }
        streams."cot-*".profile = "neonatal"
        streams.cot-1.alarms = { tachycardia_bpm = 140, off = [] }
        streams.parent.profile = "adult"
        """,
        env={"MONITOR_ALARMS_OFF": "pause, lead_off"},
    )
    limits = [settings.monitor_for(stream).alarms for stream in ("bed", "cot-2", "cot-1", "parent")]
    rates = [(one.bradycardia_bpm, one.tachycardia_bpm) for one in limits]
    assert rates == [(60, 180), (100, 200), (100, 140), (40, 140)]
    assert {one.pause_s for one in limits} == {3}
    assert [one.off for one in limits[1:3]] == [("pause", "lead_off"), ()]


def test_a_limit_is_checked_against_its_own_profile_and_not_an_adults(load):
    settings = load("""
        monitor = { profile = "neonatal", alarms.bradycardia_bpm = 145 }
        streams.child.profile = "paediatric"
    """)
    limits = [settings.monitor_for(stream).alarms for stream in ("cot", "child")]
    assert [(one.bradycardia_bpm, one.tachycardia_bpm) for one in limits] == [(145, 200), (145, 180)]
    with pytest.raises(InputError, match="but they are 145 and 140"):
        settings.monitor_for("cot", {"profile": "adult"})


def test_a_streams_profile_acts_in_a_worker_that_was_sent_the_settings(load):
    sent = load('monitor.alarms.asystole_s = 4\nstreams.cot.profile = "neonatal"')
    settings = pickle.loads(pickle.dumps(sent))
    for monitor in (settings.monitor_for("cot"), settings.monitor_for("bed", {"profile": "neonatal"})):
        assert (monitor.alarms.bradycardia_bpm, monitor.alarms.asystole_s) == (100, 4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_reads_the_same(load, encoding):
    assert load('# µ\r\nprefix = "ward"\r\n', encoding).prefix == "ward"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            {"text": "[monitor.alarms]\nasystol_s = 3"},
            "monitor.alarms: unknown setting 'asystol_s'; is it 'asy",
        ),
        ({"text": "[monitor"}, "settings.toml is not valid TOML"),
        ({"text": "limits.max_streams = 0"}, "settings.toml: limits: max_streams must be a positive"),
        (
            {"text": "streams.a.alarms.bradycardia_bpm = 200"},
            '[streams."a"]: alarms: bradycardia_bpm must be',
        ),
        ({"text": 'streams."bed 1".reorder_s = 1'}, "neither a stream id nor a glob"),
        ({"text": 'prefix = "a/#"'}, "prefix must be"),
        ({"text": 'web.username = "me"'}, "must be set together"),
        ({"env": {"LIMITS_MAX_STREAMS": "many"}}, "HRVSTREAM_LIMITS_MAX_STREAMS: "),
        ({"env": {"MONITOR_ALARMS_ASYSTOLE_S": "1"}}, "HRVSTREAM_MONITOR_ALARMS_ASYSTOLE_S: "),
        ({"http": "localhost"}, "--http: "),
        ({"embedded": {"mqtt": "70000"}}, "--mqtt: "),
        ({"broker": "http://localhost"}, "--broker: "),
    ],
)
def test_a_bad_setting_is_named_with_its_origin(load, given, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load(**given)


def test_a_misspelt_variable_gets_a_warning_and_a_foreign_one_does_not(load, caplog):
    load(env={"BROKR": "x", "SERVICE_PORT": "80", "CACHE_DIR": "x"})
    assert caplog.messages == ["HRVSTREAM_BROKR is not a setting; is it HRVSTREAM_BROKER?"]


def test_a_password_file_is_found_beside_the_settings_and_passwords_are_never_printed(load, tmp_path):
    (tmp_path / "secret").write_text(" two words\r\n")
    assert load('mqtt.password_file = "secret"').mqtt.read_password() == " two words"
    settings = load(env={"MQTT_PASSWORD": "hunter2"}, broker="mqtts://me:hunter%32@localhost")
    assert settings.mqtt.read_password() == settings.broker.password == "hunter2"
    assert "hunter" not in repr(settings)
    with pytest.raises(InputError) as refusal:
        load(broker="mqtt://me:hunter2@localhost:port")
    assert "hunter" not in str(refusal.value)


def test_addresses_take_their_usual_forms():
    assert str(BrokerUrl.parse("localhost")) == "mqtt://localhost:1883"
    assert str(BrokerUrl.parse("mqtts://[::1]/")) == "mqtts://[::1]:8883"
    forms = ("80", ":80", "[::1]:80", "localhost:80", "0.0.0.0:80", "[::]:80", "ward.example:80")
    assert [ListenAddress.parse(form).is_loopback for form in forms] == [True] * 4 + [False] * 3


def test_every_setting_is_documented():
    page = (Path(__file__).parents[1] / "docs/reference/configuration.md").read_text()
    page += (Path(__file__).parents[1] / "docs/reference/alarms.md").read_text()

    def names(struct):
        for field in [one for one in msgspec.structs.fields(struct) if not one.name.startswith("_")]:
            nested = isinstance(field.type, type) and issubclass(field.type, msgspec.Struct)
            yield from names(field.type) if nested else [field.name]

    assert [name for name in names(Settings) if not re.search(rf"[`\[]{name}\b", page)] == []


def test_the_manual_gives_the_alarms_real_defaults(pytestconfig):
    page = (pytestconfig.rootpath / "docs/reference/configuration.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?`) \| (.*?) \|", page.partition("| `[monitor.alarms]` |")[2], re.MULTILINE)
    stated = {
        name.strip("`"): json.loads(value.strip("`"))
        for names, values in rows
        for name, value in zip(names.split(", "), values.split(", "), strict=True)
    }
    real = json.loads(msgspec.json.encode(Settings().monitor.alarms._in_force()))
    in_rows = {limit.setting for kind in ALARMS.values() for limit in kind.limits}
    assert stated == {name: value for name, value in real.items() if name in stated or name not in in_rows}
