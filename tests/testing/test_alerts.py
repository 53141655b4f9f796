import pytest

from hrvstream.config import Settings
from hrvstream.errors import InputError
from hrvstream.features import hrv
from hrvstream.monitor import Alarm, Beat, Rhythm, Status, Window
from hrvstream.testing.alerts import AlertRules
from hrvstream.testing.scrapes import Run
from tests.support import program

START_T = 1_700_000_000.0


@pytest.fixture(autouse=True)
def _promtool():
    program("promtool")


def alarm(name, at_s, active):
    return Alarm("bed", START_T + at_s, name, active, "critical", START_T + at_s, "")


def fired(rules, events, duration_s, alerts=None):
    run = Run("bed", [Status("bed", START_T, "ok"), *events], START_T, duration_s, Settings())
    return [(one.alert, one.from_s, one.to_s) for one in rules.firings(run, alerts)]


def rules_of(tmp_path, text):
    (tmp_path / "my rules.yml").write_text(text, "utf-8")
    return AlertRules.load([tmp_path / "my rules.yml"])


ARREST = [alarm("asystole", 22, True), alarm("asystole", 41, False)]


def test_an_alert_fires_at_the_next_scrape_and_ends_a_minute_after_its_alarm():
    events = [*ARREST, alarm("asystole", 150, True), alarm("pause", 197.5, True)]
    rules = AlertRules.load()
    assert fired(rules, events, 198) == [("Asystole", 25, 105), ("Asystole", 150, None), ("Pause", 200, None)]
    assert fired(rules, events, 198, {"Pause", "LeadOff"}) == [("Pause", 200, None)]


def test_a_group_is_evaluated_at_its_own_interval_over_hours():
    """Its rule counts samples as minutes: it needs 60 from before the last 30, and then waits 15."""

    def events():
        usual, fallen = hrv([800, 860] * 40), hrv([800, 810] * 40)
        for at_s in range(10, 7200, 10):
            values = usual if at_s < 4000 else fallen
            yield Beat("bed", START_T + at_s, 800, 75, True, 80, values, None, None, None)
            yield Window("bed", START_T + at_s, 1.0, None, None, Rhythm("sinus", 0.0))

    expected = [("VariabilityFall", 60 * (60 + 30 + 15), None)]
    assert fired(AlertRules.load(), events(), 7200, {"VariabilityFall"}) == expected


def test_a_users_rules_read_other_groups_and_keep_their_labels_as_text(tmp_path):
    text = r"""
groups:
  - name: paging
    rules:
      - alert: Unanswered
        expr: stream:unanswered > 0
        for: 10s
        labels: { page: no, room: 010, ward: "Süd, \"3\" {b} 1E+00,\n\\ 心" }
      - alert: Escalated
        expr: count(ALERTS{alertname="Unanswered",alertstate="firing"})
  - name: recording
    interval: 2s
    rules:
      - record: stream:unanswered
        expr: count by (stream) (hrvstream_alarm_acknowledged{job="hrvstream"} == 0)
"""
    rules = rules_of(tmp_path, "\ufeff" + text.replace("\n", "\r\n"))
    escalated, unanswered = rules.firings(Run("bed", ARREST, START_T, 60, Settings()))
    assert (unanswered.from_s, unanswered.to_s) == (escalated.from_s, escalated.to_s) == (40, 50)
    ward = 'Süd, "3" {b} 1E+00,\n\\ 心'
    assert unanswered.labels == {"stream": "bed", "page": "no", "room": "010", "ward": ward}


@pytest.mark.parametrize(
    ("name", "complaint"), [("Asystoly", "did you mean Asystole"), ("EngineDown", "it is about the engine")]
)
def test_an_alert_that_could_never_fire_is_an_error(name, complaint):
    with pytest.raises(InputError, match=complaint):
        fired(AlertRules.load(), ARREST, 60, {name})


@pytest.mark.parametrize(
    ("expr", "complaint"),
    [
        ("hrvstream_heart_rate_bpm >", "promtool refuses the rules in .*my rules.yml.*parse error"),
        ("hrvstream_heart_rate > 100", "misspelt"),
        (
            "hrvstream_beats_total + on (stream) hrvstream_stream_state",
            "could not evaluate.*duplicate series",
        ),
    ],
)
def test_a_bad_rule_is_an_error_that_names_the_cause(tmp_path, expr, complaint):
    text = f"groups: [{{name: a, rules: [{{alert: A, expr: '{expr}'}}]}}]"
    with pytest.raises(InputError, match=complaint):
        fired(rules_of(tmp_path, text), ARREST, 60, {"A"})


def test_rules_that_are_missing_or_empty_or_lack_promtool_are_an_error(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="there is no rules file"):
        AlertRules.load([tmp_path / "absent.yml"])
    with pytest.raises(InputError, match="there is no alerting rule in"):
        rules_of(tmp_path, "")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="needs promtool"):
        AlertRules.load()
