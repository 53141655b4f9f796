"""The alerts that `check` predicts for the demo ward, against those that a live Prometheus fires.

    python -m benchmarks.live_alerts

It plays the ward once, in real time, which takes five minutes. It needs mosquitto, prometheus and promtool.
The exit status is 1 unless both give the same firings, with each start and end within SLACK_S. What happens
in the last SLACK_S is left out.
"""

import json
import math
import sys
import tempfile
import time
from pathlib import Path

from hrvstream.simulate.scenario import BUILT_IN_WARD, load_scenario
from hrvstream.testing.alerts import AlertRules
from hrvstream.testing.cases import load_cases
from hrvstream.testing.playback import open_playback
from hrvstream.testing.runs import play
from tests.deploy import files
from tests.support.brokers import HRVSTREAM, Mosquitto, Process, Serve, Subscriber, wait_for

SLACK_S = 8.0  # A scrape's interval, a message's length, the wait for a beat, and an evaluation's interval
WARD = load_scenario(BUILT_IN_WARD)
END_S = WARD.duration_s - SLACK_S
CASE = """[[cases]]
name = "{0}"
source = "synthetic"
patient = "{0}"
expect = [{{ no_alarm = "pause" }}] # A case needs one. It is not judged.
"""


def predicted(folder, rules):
    (folder / "ward.toml").write_text("".join(CASE.format(patient.name) for patient in WARD.patients))
    found = {}
    for case in load_cases(folder / "ward.toml"):
        run = play(case, open_playback(case, max_leads=3))
        for alert, firings in run.alerts(rules, rules.testable, case.settings).items():
            found[run.stream, alert] = [(one.start_s, one.end_s) for one in firings]
    return found


def fired(folder):
    with Mosquitto(folder) as broker, Serve(folder, broker) as engine:
        config = {
            "global": files.load("prometheus/prometheus.yml")["global"],
            "rule_files": [str(files.DEPLOY / "prometheus/rules/*.yml")],
            "scrape_configs": [
                {"job_name": "hrvstream", "static_configs": [{"targets": [f"127.0.0.1:{engine.http_port}"]}]}
            ],
        }
        (folder / "prometheus.yml").write_text(json.dumps(config))
        with files.prometheus(folder, folder / "prometheus.yml") as prometheus:
            wait_for(lambda: prometheus.api("/api/v1/query", query="up == 1")["data"]["result"], "a scrape")
            with Subscriber(broker, "hrvstream/v1/out/+/status") as seen:
                command = [*HRVSTREAM, "replay", "synthetic", "--broker", broker.url]
                with Process(folder / "replay.log", command):
                    start_t = wait_for(lambda: seen.events(WARD.patients[0].stream, "status"))[0]["t"]
                    time.sleep(start_t + WARD.duration_s - time.time())
            query = 'group by (stream, alertname) (ALERTS{alertstate="firing",scope="patient"})'
            end_t = start_t + WARD.duration_s
            answer = prometheus.api("/api/v1/query_range", query=query, start=start_t, end=end_t, step=0.5)
    found = {}
    for series in answer["data"]["result"]:
        spans = found[series["metric"]["stream"], series["metric"]["alertname"]] = []
        for at_s in (t - start_t for t, _ in series["values"]):
            spans.append((spans.pop()[0] if spans and at_s - spans[-1][1] < 0.25 else at_s, at_s + 0.5))
    return found


def main():
    rules = AlertRules.load()
    with tempfile.TemporaryDirectory() as folder:
        ours, live = predicted(Path(folder), rules), fired(Path(folder))
    errors_s = []
    print(f"{'stream':24}{'alert':26}{'predicted, s':32}live, s")
    for key in sorted(ours.keys() | live.keys()):
        a, b = ([(at, min(end, END_S)) for at, end in one.get(key, []) if at < END_S] for one in (ours, live))
        if a or b:
            shown = (" ".join(f"{at:.0f}-{end:.0f}" for at, end in spans) for spans in (a, b))
            print(f"{key[0]:24}{key[1]:26}{next(shown):32}{next(shown)}")
            pairs = zip(a, b, strict=False)
            errors_s += [max(abs(x[0] - y[0]), abs(x[1] - y[1])) for x, y in pairs]
            errors_s += [math.inf] * abs(len(a) - len(b))
    agreed = sum(error_s <= SLACK_S for error_s in errors_s)
    print(f"{agreed} of {len(errors_s)} firings agree. The largest difference is {max(errors_s):.1f} s")
    return agreed < len(errors_s)


if __name__ == "__main__":
    sys.exit(main())
