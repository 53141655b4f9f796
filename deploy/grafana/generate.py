"""Writes the dashboards: python deploy/grafana/generate.py [FOLDER]"""

import sys
from pathlib import Path

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model
from panels import PROMETHEUS, label_now, listing, now, tiles, timeline, trend

TAG = "hrvstream"
YES_OR_NO = {0: ("No", "red"), 1: ("Yes", "green")}
LEAD_STATES = {"ok": ("Good", "green"), "poor_signal": ("Poor signal", "orange"), "lead_off": ("Off", "blue")}


def ward() -> dashboard.Dashboard:
    chosen = 'stream=~"$stream"'
    streams = f"group by (stream) (hrvstream_beats_total{{{chosen}}})"
    active = f"hrvstream_alarm_active{{{chosen}}}"
    ventricular = f"hrvstream_ventricular_ectopy_per_minute{{{chosen}}}"
    board = _board("ward", "Ward", "now-15m").with_variable(
        _variable("stream", "Streams", "hrvstream_beats_total", several=True)
    )
    board.with_panel(
        now(
            "Engines working",
            "Unless every engine is up and ready, this page is incomplete.",
            'min(up{job="hrvstream"}) * (min(hrvstream_ready) or vector(0))',
            words=YES_OR_NO,
        )
    )
    board.with_panel(now("Streams", "Offline ones included.", f"count({streams})"))
    board.with_panel(
        now(
            "With a good signal",
            "Streams in the state ok.",
            f'sum(hrvstream_stream_state{{state="ok",{chosen}}})',
        )
    )
    for severity, colour in (("critical", "red"), ("warning", "orange"), ("technical", "blue")):
        steps = [model.Threshold(color="text"), model.Threshold(1, colour)]
        board.with_panel(
            now(
                f"{severity.capitalize()} alarms",
                "Active now.",
                f'sum(hrvstream_alarm_active{{severity="{severity}",{chosen}}})',
            ).thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        )
    return (
        board.with_panel(
            listing(
                "Alerts",
                "The chosen streams' alerts, and every engine's. An alarm stays for a minute after it ends.",
                f'group by (severity, stream, alertname) (ALERTS{{alertstate="firing",{chosen}}} '
                'or ALERTS{alertstate="firing",scope="engine"})',
                {"severity": "Severity", "stream": "Stream", "alertname": "Alert"},
                "None",
            )
        )
        .with_panel(
            listing(
                "Signal",
                "Each stream's state.",
                f"group by (state, stream) (hrvstream_stream_state{{{chosen}}} == 1)",
                {"state": "State", "stream": "Stream"},
                "No streams",
            )
        )
        .with_panel(
            tiles(
                "Heart rate",
                "Select a tile to open its patient.",
                f"max by (stream) (hrvstream_heart_rate_bpm{{{chosen}}}) or -{streams}",
                "suffix: bpm",
            )
        )
        .with_panel(
            trend(
                "Streams by rhythm",
                "How many are in each rhythm.",
                "none",
                {"{{label}}": f"sum by (label) (hrvstream_rhythm{{{chosen}}})"},
                span=12,
            ).min(0)
        )
        .with_panel(
            trend(
                "Leads by state",
                "While a patient has one good lead, a bad one raises no alarm.",
                "none",
                {"{{state}}": f"sum by (state) (hrvstream_lead_state{{{chosen}}})"},
                span=12,
            ).min(0)
        )
        .with_panel(
            trend(
                "Most ventricular beats",
                "The five streams with the most in the last minute.",
                "suffix:/min",
                {"{{stream}}": f"topk(5, max by (stream) ({ventricular}))"},
                span=12,
            ).min(0)
        )
        .with_panel(
            trend(
                "Alarms",
                "How many were active at some time in each step.",
                "none",
                {"{{name}}": f"sum by (name) (max_over_time({active}[$__rate_interval]))"},
                span=12,
            ).min(0)
        )
    )


def patient() -> dashboard.Dashboard:
    def series(name: str, by: str = "stream") -> str:
        return f'max by ({by}) (hrvstream_{name}{{stream="$stream"}})'

    def in_ms(name: str) -> str:
        return f"1000 * {series(name + '_seconds')}"

    def current(name: str, label: str) -> str:
        return f"{series(name, label)} == 1"

    def lead_in(state: str, value: int) -> str:
        return f'{value} * max by (lead) (hrvstream_lead_state{{stream="$stream",state="{state}"}} == 1)'

    ms, outside_hf = "suffix: ms", f"({series('breathing_outside_hf')} == 1)"
    active, raised, by_kind = (
        f'hrvstream_{name}{{stream="$stream"}}[$__rate_interval]'
        for name in ("alarm_active", "alarms_raised_total", "beats_by_kind_total")
    )
    panels = (
        now("Heart rate", "From the newest interval.", series("heart_rate_bpm"), "suffix: bpm"),
        label_now("Rhythm", "From the intervals.", current("rhythm", "label"), "label"),
        label_now("Signal", "The stream's state.", current("stream_state", "state"), "state"),
        now("RMSSD", "Beat-to-beat variability.", in_ms("rmssd"), ms),
        now(
            "Signal quality", "Usable share of the last 10 s.", series("signal_quality_ratio"), "percentunit"
        ),
        now("Last data", "Time since data arrived.", series("stream_silent_seconds"), "suffix: s ago"),
        trend(
            "Heart rate",
            "One interval at each scrape.",
            "suffix: bpm",
            {"Heart rate": series("heart_rate_bpm")},
            span=12,
        ).height(10),
        timeline(
            "Alarms",
            "Drawn some seconds long, so that one between two scrapes still shows.",
            {"{{name}}": f"max by (name) (max_over_time({active}) + increase({raised})) > bool 0"},
            {0: ("Off", "transparent"), 1: ("Alarm", "red")},
        ).height(10),
        trend(
            "Ectopy",
            "Ectopic beats in the last minute of readable ECG.",
            "suffix:/min",
            {
                kind.capitalize(): series(f"{kind}_ectopy_per_minute")
                for kind in ("ventricular", "supraventricular")
            },
        ).min(0),
        trend(
            "Beats by kind",
            "A device that sends only intervals has beats of unknown kind.",
            "suffix:/min",
            {"{{kind}}": f"60 * sum by (kind) (rate({by_kind}))"},
        ).min(0),
        timeline(
            "Leads",
            "Each lead's state. A lead without a standard name goes by its position.",
            {"{{lead}}": " or ".join(lead_in(state, value) for value, state in enumerate(LEAD_STATES, 1))},
            dict(enumerate(LEAD_STATES.values(), 1)),
        ).span(8),
        trend(
            "Variability",
            "RMSSD follows beat-to-beat change, and SDNN the whole window's spread.",
            ms,
            {"RMSSD": in_ms("rmssd"), "SDNN": in_ms("sdnn")},
        ).min(0),
        trend(
            "Atrial fibrillation",
            "Its probability, from the intervals and any ECG.",
            "percentunit",
            {"Probability": series("af_probability_ratio")},
        )
        .min(0)
        .max(1),
        trend(
            "Breathing",
            "Estimated from the last minute of ECG, and absent when in doubt. It is no apnoea alarm.",
            "suffix:/min",
            {"Rate": series("breathing_rate_per_minute")},
        ).min(0),
        trend(
            "LF/HF",
            "Low-frequency over high-frequency power. It misleads if breathing is outside 9 to 24 a minute.",
            "none",
            {
                "LF/HF": f"{series('lf_hf_ratio')} unless {outside_hf}",
                "Breathing outside HF": f"{series('lf_hf_ratio')} and {outside_hf}",
            },
        ),
        trend(
            "Normal intervals",
            "The share of the window that HRV rests on. There is no HRV in AF, or while paced.",
            "percentunit",
            {"NN": series("nn_ratio")},
        )
        .min(0)
        .max(1),
        trend(
            "Nonlinear variability",
            "DFA α1 falls with hard effort. Sample entropy is higher when patterns seldom repeat.",
            "none",
            {"DFA α1": series("dfa_alpha1"), "Sample entropy": series("sample_entropy")},
        ),
        trend("Stress index", "The square root of Baevsky's.", "none", {"Index": series("stress_index")}).min(
            0
        ),
        trend(
            "SODP: central tendency",
            "The share of the second-order difference plot within its radius. It rises as variability falls.",
            "percentunit",
            {"CTM": series("sodp_ctm_ratio")},
        )
        .min(0)
        .max(1),
        trend(
            "SODP: distance", "Its points' mean distance from the centre.", ms, {"D": in_ms("sodp_distance")}
        ),
        trend(
            "TVM entropy",
            "The entropy of the temporal variation measure.",
            "none",
            {"Entropy": series("tvm_entropy")},
        ),
        trend(
            "ADP: angle",
            "The mean angle in the angle, direction and position map.",
            "degree",
            {"Angle": f"deg({series('adp_angle_mean_radians')})"},
        ),
        trend(
            "ADP: position", "The mean position in that map.", ms, {"Position": in_ms("adp_position_mean")}
        ),
        trend(
            "Frequency-delay ellipsoid",
            "Its three axes, for equal delays. It needs an ECG.",
            "none",
            {f"SD{axis}": series(f"frequency_delay_sd{axis}") for axis in (1, 2, 3)},
        ),
        trend(
            "Signal quality",
            "Usable share of each 10 s.",
            "percentunit",
            {"Quality": series("signal_quality_ratio")},
        )
        .min(0)
        .max(1),
        trend(
            "Input faults",
            "Gaps, repeats and the like, since the stream began. Empty if there were none.",
            "none",
            {"{{kind}}": series("input_faults_total", "kind")},
        ).min(0),
    )
    board = _board("patient", "Patient", "now-30m")
    board.with_variable(_variable("stream", "Stream", "hrvstream_beats_total", several=False))
    for panel in panels:
        board.with_panel(panel)
    return board


def engine() -> dashboard.Dashboard:
    chosen = '{job="hrvstream",instance=~"$instance"}'

    def level(name: str, how: str = "sum") -> str:
        return f"{how} by (instance) (hrvstream_{name}{chosen})"

    def rate(name: str, by: str = "instance") -> str:
        return f"sum by ({by}) (rate({name}_total{chosen}[$__rate_interval]))"

    def rates(**names: str) -> dict[str, str]:
        return {"{{instance}} " + legend: rate(f"hrvstream_{name}") for legend, name in names.items()}

    buckets = f"sum by (le) (rate(hrvstream_processing_lag_seconds_bucket{chosen}[$__rate_interval]))"
    per_s, each, with_log = "suffix:/s", "{{instance}}", " Only with NATS or the embedded broker."
    panels = (
        now("Up", "Every engine can be scraped.", f"min(up{chosen})", words=YES_OR_NO),
        now("Ready", "Every /readyz succeeds.", f"min(hrvstream_ready{chosen})", words=YES_OR_NO),
        now(
            "Broker connected",
            "For every engine.",
            f"min(hrvstream_broker_connected{chosen})",
            words=YES_OR_NO,
        ),
        now(
            "Keeping up",
            "No engine sheds data or is far behind.",
            f"1 - max(hrvstream_overloaded{chosen})",
            words=YES_OR_NO,
        ),
        now("Streams", "Offline ones included.", f"sum(hrvstream_streams{chosen})"),
        now(
            "Alerting",
            "Prometheus evaluates the rules, and an engine is ready.",
            'count(ALERTS{alertname="Heartbeat"}) or vector(0)',
            words=YES_OR_NO,
        ),
        trend(
            "Processing lag",
            "From a message's arrival to the end of its analysis.",
            "s",
            {"Median": f"histogram_quantile(0.5, {buckets})", "p99": f"histogram_quantile(0.99, {buckets})"},
        ),
        trend(
            "Backlog", "The age of the oldest waiting message.", "s", {each: level("backlog_seconds", "max")}
        ),
        trend(
            "Queues",
            "Input that waits for analysis, and results that wait for the broker.",
            "bytes",
            {f"{each} in": level("inbox_bytes"), f"{each} out": level("outbox_bytes")},
        ),
        trend(
            "Messages",
            "In and out.",
            per_s,
            rates(received="messages_received", published="messages_published"),
        ),
        trend(
            "Refused",
            "By reason. Empty if none was.",
            per_s,
            {"{{reason}}": rate("hrvstream_messages_refused", "reason")},
        ),
        trend(
            "Shed", "Dropped from full queues.", per_s, rates(input="messages_shed", results="events_shed")
        ),
        trend("CPU", "100% is one core.", "percentunit", {each: rate("process_cpu_seconds")}),
        trend(
            "Memory",
            "Resident.",
            "bytes",
            {each: f"sum by (instance) (process_resident_memory_bytes{chosen})"},
        ),
        trend(
            "Reconnections",
            "To the broker, since the start.",
            "none",
            {each: level("broker_reconnects_total")},
        ),
        trend(
            "Checkpoints",
            "Written, and failed.",
            per_s,
            rates(written="checkpoints", failed="checkpoint_failures"),
        ),
        trend(
            "Input log",
            "The share of its size limit in use." + with_log,
            "percentunit",
            {each: 'instance:hrvstream_log_used:ratio{instance=~"$instance"}'},
        ).max(1),
        trend(
            "Partitions",
            "Held, and due but not yet held." + with_log,
            "none",
            {f"{each} held": level("partitions"), f"{each} waiting": level("partitions_waiting")},
        ),
    )
    board = _board("engine", "Engine health", "now-1h")
    board.with_variable(_variable("instance", "Engines", 'up{job="hrvstream"}', several=True))
    for panel in panels:
        board.with_panel(panel.min(0))
    return board


def _board(name: str, title: str, since: str) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("Dashboards").type(model.DashboardLinkType.DASHBOARDS).tags([TAG])
    return (
        dashboard.Dashboard(title)
        .uid(f"hrvstream-{name}")
        .description("hrvstream is not a certified medical device.")
        .tags([TAG])
        .link(others.keep_time(True))
        .time(since, "now")
        .refresh("5s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .readonly()
    )


def _variable(label: str, title: str, metric: str, *, several: bool) -> dashboard.QueryVariable:
    variable = (
        dashboard.QueryVariable(label)
        .label(title)
        .datasource(PROMETHEUS)
        .query(f"label_values({metric}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
    )
    if several:
        everything = model.VariableOption(selected=True, text="All", value="$__all")
        variable.multi(True).include_all(True).all_value(".+").current(everything)
    return variable


def main() -> None:
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "dashboards"
    for make in (ward, patient, engine):
        board = make().build()
        for number, panel in enumerate(board.panels or (), 1):
            panel.id_val = number
        text = JSONEncoder(sort_keys=True, indent=2).encode(board)
        (folder / f"{make.__name__}.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
