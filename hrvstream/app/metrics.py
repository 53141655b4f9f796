"""`/metrics`. docs/reference/metrics.md describes each series.

The engine's own series go through prometheus-client. Those per stream are written here as text, one family
per turn of the loop, since the library takes about half a second over a thousand streams and every beat
would wait for it. Their labels are stream ids and fixed words, which need no escaping.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, product
from operator import attrgetter
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
)
from prometheus_client.utils import floatToGoString

from hrvstream import __version__
from hrvstream.engine.alarm_log.log import AlarmLog
from hrvstream.engine.engine import LAG_BUCKETS_S
from hrvstream.engine.readings import Summary
from hrvstream.engine.stream import Stream
from hrvstream.monitor.alarm_table import SEVERITY
from hrvstream.monitor.chunks import UNNAMED_LEAD
from hrvstream.monitor.events import BeatKind, State
from hrvstream.runners.runner import Runner

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STREAMS_PER_TURN = 250
# Any other name is the user's own text, and each new one would be a series that Prometheus keeps.
_STANDARD_LEADS = {
    name.lower(): name
    for name in (
        *(
            UNNAMED_LEAD,
            "I",
            "II",
            "III",
            "aVR",
            "aVL",
            "aVF",
            "V",
            "MCL",
            "MLI",
            "MLII",
            "MLIII",
            "V3R",
            "V4R",
        ),
        *(f"V{number}" for number in range(1, 10)),
        *(f"MCL{number}" for number in range(1, 7)),
    )
}
_MS = 1e-3


@dataclass(frozen=True, slots=True)
class _Gauge:
    name: str
    path: str
    """Within a `Summary`. The series is absent if any step of it is None."""
    help: str
    scale: float = 1.0


GAUGES = (
    _Gauge("heart_rate_bpm", "hr_bpm", "Heart rate."),
    _Gauge("rmssd_seconds", "beat.hrv.rmssd_ms", "RMS of successive differences of NN intervals.", _MS),
    _Gauge("sdnn_seconds", "beat.hrv.sdnn_ms", "Standard deviation of NN intervals.", _MS),
    _Gauge("nn_ratio", "beat.hrv.nn_share", "Share of the RR window that is normal-to-normal."),
    _Gauge("sodp_ctm_ratio", "beat.sodp.ctm", "Share of the second-order difference plot within its radius."),
    _Gauge("sodp_distance_seconds", "beat.sodp.d_ms", "Mean distance D of that plot's points.", _MS),
    _Gauge("tvm_entropy", "beat.tvm.etv", "Entropy of the temporal variation measure."),
    _Gauge("adp_angle_mean_radians", "beat.adp.angle_mean_deg", "Mean ADP angle.", math.pi / 180),
    _Gauge("adp_position_mean_seconds", "beat.adp.position_mean_ms", "Mean ADP position.", _MS),
    _Gauge("frequency_delay_sd1", "window.frequency_delay.same.sd1", "Frequency-delay ellipsoid, axis 1."),
    _Gauge("frequency_delay_sd2", "window.frequency_delay.same.sd2", "Frequency-delay ellipsoid, axis 2."),
    _Gauge("frequency_delay_sd3", "window.frequency_delay.same.sd3", "Frequency-delay ellipsoid, axis 3."),
    _Gauge("lf_hf_ratio", "window.spectrum.lf_hf", "Low-frequency over high-frequency power."),
    _Gauge("breathing_rate_per_minute", "window.breathing.rate_per_min", "Breathing rate, from the ECG."),
    _Gauge("breathing_outside_hf", "window.breathing.outside_hf", "1 if that rate makes LF/HF mislead."),
    _Gauge("dfa_alpha1", "window.nonlinear.dfa_alpha1", "Short-term exponent of detrended fluctuation."),
    _Gauge("sample_entropy", "window.nonlinear.sample_entropy", "Sample entropy of NN intervals."),
    _Gauge("stress_index", "window.nonlinear.stress_index", "Square root of Baevsky's stress index."),
    _Gauge("af_probability_ratio", "rhythm.af_probability", "Probability of atrial fibrillation."),
    _Gauge("ventricular_ectopy_per_minute", "window.ectopy.ventricular_per_min", "Ventricular beats."),
    _Gauge(
        "supraventricular_ectopy_per_minute",
        "window.ectopy.supraventricular_per_min",
        "Supraventricular ectopic beats.",
    ),
    _Gauge("signal_quality_ratio", "window.quality", "Usable share of the last 10 s."),
    _Gauge("stream_silent_seconds", "silent_s", "Time since data last arrived."),
)


class Metrics:
    def __init__(
        self,
        runner: Runner,
        is_ready: Callable[[], bool],
        worker: int | None = None,
        others: Callable[[], Awaitable[list[bytes]]] | None = None,
    ) -> None:
        """With several workers on one port, `worker` labels this one's series; `others` scrapes the rest."""
        self._runner = runner
        self._is_ready = is_ready
        self._worker = worker
        self._others = others
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    async def render(self) -> list[bytes]:
        if self._others is None:
            return await self._render_own()
        own, others = await asyncio.gather(self._render_own(), self._others())
        return _merge([b"".join(own), *others])

    async def _render_own(self) -> list[bytes]:
        engine = self._runner.engine
        parts = [
            generate_latest(self.registry if self._worker is None else _Labelled(self.registry, self._worker))
        ]
        streams, summaries = engine.watched(), []
        for start in range(0, len(streams), STREAMS_PER_TURN):
            now = engine.clock()
            summaries += [stream.summary(now) for stream in streams[start : start + STREAMS_PER_TURN]]
            await asyncio.sleep(0)
        for family in stream_families(streams, summaries, engine.clock(), engine.alarm_log):
            parts.append(family.encode())
            await asyncio.sleep(0)
        return parts

    def collect(self) -> Iterator[Metric]:
        engine, link, checkpoints = self._runner.engine, self._runner.session.link, self._runner.saver
        alarm_log = engine.alarm_log
        yield InfoMetricFamily(
            "hrvstream_build",
            "Version and id.",
            {"version": __version__, "engine": self._runner.session.engine_id},
        )
        for name, text, value in (
            ("ready", "1 if /readyz is.", self._is_ready()),
            ("broker_connected", "1 while the broker is connected and answers.", not self._runner.why_deaf()),
            ("results_heard", "1 while its own results come back.", self._runner.session.hears_results),
            ("overloaded", "1 if data was shed lately, or most streams lag.", bool(engine.overload())),
            ("streams", "Streams held, offline ones included.", len(engine.streams)),
            ("backlog_seconds", "Age of the oldest message that waits for analysis.", engine.backlog_s()),
            ("inbox_bytes", "Input that waits for analysis.", engine.inbox.size_bytes),
            ("outbox_bytes", "Results that wait for the broker.", engine.outbox.size_bytes),
            ("alarm_log_kept", "1 while the alarm log's store works.", not alarm_log.trouble),
            ("alarm_log_episodes", "Episodes in the alarm log.", len(alarm_log.index.episodes)),
            ("alarm_log_bytes", "Its size, as its retention counts it.", alarm_log.index.size_bytes),
        ):
            yield GaugeMetricFamily(f"hrvstream_{name}", text, value)
        for name, text, value in (
            ("messages_received", "Messages from devices.", engine.admission.messages),
            ("received_bytes", "Bytes of those messages.", engine.admission.size_bytes),
            ("samples_analysed", "ECG samples analysed.", engine.analysed_samples),
            ("messages_published", "Messages delivered to the broker.", link.acknowledged),
            ("messages_shed", "Input dropped from full queues.", engine.shed_messages),
            ("events_shed", "Results dropped from the full outbox.", engine.shed_events),
            ("streams_evicted", "Streams forgotten after limits.idle_s.", engine.evicted_streams),
            ("broker_reconnects", "Connections after the first.", max(0, link.connections - 1)),
            ("checkpoints", "Checkpoints written.", checkpoints.written),
            ("checkpoint_failures", "Times that checkpoints could not be written.", checkpoints.failed),
            ("checkpoints_damaged", "Checkpoints set aside.", checkpoints.unreadable),
            ("alarm_log_strips_dropped", "Strips that were not stored whole.", alarm_log.strips.dropped),
        ):
            yield CounterMetricFamily(f"hrvstream_{name}", text, value)
        for name, text, value in self._runner.extra_metrics():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            yield kind(f"hrvstream_{name}", text, value)
        bounds = map(floatToGoString, (*LAG_BUCKETS_S, math.inf))
        yield HistogramMetricFamily(
            "hrvstream_processing_lag_seconds",
            "From a message's arrival to the end of its analysis.",
            list(zip(bounds, accumulate(engine.lag_counts), strict=True)),
            engine.lag_sum_s,
        )
        refused = CounterMetricFamily("hrvstream_messages_refused", "Messages refused.", labels=["reason"])
        for reason, count in engine.refusals.counts.items():
            refused.add_metric([reason], count)
        yield refused
        verdicts = GaugeMetricFamily(
            "hrvstream_alarm_log_verdicts",
            "Episodes in the alarm log, by verdict.",
            labels=["name", "verdict"],
        )
        for name, verdict in product(SEVERITY, (True, False)):
            verdicts.add_metric([name, str(verdict).lower()], alarm_log.index.verdicts[name, verdict])
        yield verdicts


@dataclass(frozen=True, slots=True)
class _Labelled:
    registry: CollectorRegistry
    worker: int

    def collect(self) -> Iterator[Metric]:
        for family in self.registry.collect():
            label = {"worker": str(self.worker)}
            family.samples = [sample._replace(labels=sample.labels | label) for sample in family.samples]
            yield family


def _merge(scrapes: list[bytes]) -> list[bytes]:
    """Several workers' pages as one, in which each family stands once."""
    families: dict[bytes, list[bytes]] = {}
    for scrape in scrapes:
        for family in scrape.split(b"# HELP ")[1:]:
            help_text, kind, samples = family.split(b"\n", 2)
            families.setdefault(b"# HELP %b\n%b\n" % (help_text, kind), []).append(samples)
    return [part for heading, samples in families.items() for part in (heading, *samples)]


def stream_families(
    streams: list[Stream], summaries: list[Summary], now: float, log: AlarmLog
) -> Iterator[str]:
    """Every family whose series are per stream, each as Prometheus's text."""
    for gauge in GAUGES:
        yield _family(gauge.name, gauge.help, list(_gauge_lines(gauge, summaries)))
    yield _family(
        "stream_state",
        "1 for the state that the stream is in.",
        [f'{{stream="{s.stream}",state="{x}"}} {s.state == x:d}' for x in get_args(State) for s in summaries],
    )
    yield _family(
        "rhythm",
        "1 for the present rhythm.",
        [f'{{stream="{s.stream}",label="{s.rhythm.label}"}} 1' for s in summaries if s.rhythm],
    )
    reasons = [(s.stream, s.beat.hrv.withheld) for s in summaries if s.beat and s.beat.hrv]
    yield _family(
        "hrv_withheld",
        "1 for the reason that HRV has no meaning at present.",
        [f'{{stream="{stream}",reason="{reason}"}} 1' for stream, reason in reasons if reason],
    )
    yield _family(
        "lead_state",
        "1 for the state that each lead is in.",
        [line for s in streams if s.state != "offline" for line in _lead_lines(s)],
    )
    labels = {name: f'",name="{name}",severity="{severity}"}} ' for name, severity in SEVERITY.items()}
    yield _family(
        "alarm_active",
        "1 while the alarm is active.",
        [f'{{stream="{s.id}{rest}{s.is_active(name):d}' for s in streams for name, rest in labels.items()]
        + [  # After a rollback, a newer release's alarm may stand.
            f'{{stream="{s.stream}",name="{one.name}",severity="{one.severity}"}} 1'
            for s in summaries
            for one in s.alarms
            if one.name not in labels
        ],
    )
    yield _family(
        "alarm_recent",
        "1 while the alarm is active, and for a minute after.",
        [f'{{stream="{s.id}{labels[name]}1' for s in streams for name in s.recent_alarms(now)],
    )
    yield _family(
        "alarms_raised_total",
        "Times that the alarm was raised.",
        [f'{{stream="{s.id}{rest}{s.raised.get(name, 0)}' for s in streams for name, rest in labels.items()],
    )
    yield _family(
        "beats_total", "Beats published.", [f'{{stream="{s.id}"}} {s.readings.beats}' for s in streams]
    )
    yield _family(
        "beats_by_kind_total",
        "Beats published, by kind.",
        [
            f'{{stream="{s.id}",kind="{k}"}} {s.readings.beats_by_kind.get(k, 0)}'
            for k in get_args(BeatKind)
            for s in streams
        ],
    )
    yield _family(
        "input_faults_total",
        "Gaps, repeats and other faults in the input.",
        [f'{{stream="{s.id}",kind="{kind}"}} {n}' for s in streams for kind, n in s.monitor.counts.items()],
    )
    yield from _care_families(streams, log)


def _care_families(streams: list[Stream], log: AlarmLog) -> Iterator[str]:
    """Names and notes are the users' own text, and are never labels."""
    yield _family(
        "alarm_acknowledged",
        "For each active alarm: 1 once somebody has acknowledged it.",
        [
            f'{{stream="{s.id}",name="{name}",severity="{one.severity}"}} {log.is_acknowledged(one):d}'
            for s in streams
            for name, one in s.recorder.standing.items()
        ],
    )
    yield _family(
        "alarms_unseen",
        "Critical alarms that have cleared, and that nobody has acknowledged.",
        [f'{{stream="{s.id}"}} {len(log.index.unseen.get(s.id, ()))}' for s in streams],
    )
    yield _family(
        "alarm_off",
        "1 for each alarm that is switched off.",
        [f'{{stream="{s.id}",name="{name}"}} 1' for s in streams for name in s.monitor.settings.alarms.off],
    )
    yield _family(
        "stream_standby",
        "1 while the stream is on standby.",
        [f'{{stream="{s.id}"}} 1' for s in streams if s.standby],
    )


def _lead_lines(stream: Stream) -> Iterator[str]:
    used = set()
    for position, (name, state) in enumerate(stream.monitor.leads.items(), 1):
        label = _STANDARD_LEADS.get(name.lower())
        label = label if label and label not in used else str(position)
        used.add(label)
        yield f'{{stream="{stream.id}",lead="{label}",state="{state}"}} 1'


def _gauge_lines(gauge: _Gauge, summaries: list[Summary]) -> Iterator[str]:
    read = attrgetter(gauge.path)
    for summary in summaries:
        try:
            value = read(summary)
        except AttributeError:  # A step on the way is None.
            continue
        if value is not None:
            yield f'{{stream="{summary.stream}"}} {value * gauge.scale:.9g}'


def _family(name: str, text: str, lines: list[str]) -> str:
    name = f"hrvstream_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"\n{name}".join([f"# HELP {name} {text}\n# TYPE {name} {kind}", *lines]) + "\n"
