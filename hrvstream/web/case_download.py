"""An episode as a case for `hrvstream check`: its signal, the limits then in force, and its verdict.

A replay starts cold, and its hops fall elsewhere on the signal, so it need not raise the alarm again. A false
alarm that is not raised would pass for nothing. So the case is rehearsed before it is given out, from a few
starting points, and one that never shows the alarm says that it cannot run.
"""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import msgspec
import numpy as np

from hrvstream.config import Limits, convert, toml_value
from hrvstream.engine.alarm_log.episodes import Episode
from hrvstream.engine.alarm_log.strips import EcgStrip, RrStrip
from hrvstream.engine.rehearsal import Rehearsal, Step
from hrvstream.errors import InputError
from hrvstream.monitor import Alarm, EcgChunk, MonitorSettings, RrChunk
from hrvstream.monitor.settings import with_defaults
from hrvstream.web import downloads

SKIPS_S = (0, 0.25, 0.125, 0.375, 0.0625, 0.3125, 0.1875, 0.4375)  # Across one hop.
BEFORE_ONSET_S, AFTER_RAISED_S = 2, 10  # In this span it is the same alarm.
SLACK_S = 3  # A true alarm may come so much later than it did.
MAX_SILENT_S = 600.0

_VERDICTS = {
    True: "It was judged true, so it must be raised.",
    False: "It was judged false, so this case fails until it is no longer raised.",
    None: "It has no verdict yet, and is expected as it came. If it was false, change alarm to no_alarm.",
}


@dataclass(frozen=True, slots=True)
class Scene:
    """Times count from the strip's start."""

    episode: Episode
    strip: EcgStrip | RrStrip
    silent_s: float = 0.0
    """For how long no message follows."""

    @property
    def length_s(self) -> float:
        if isinstance(strip := self.strip, EcgStrip):
            return len(next(iter(strip.leads.values()))) / strip.fs_hz
        return strip.runs[-1][0] + float(strip.runs[-1][1].sum()) / 1000 - strip.t

    @property
    def onset_s(self) -> float:
        return self.length_s if self.silent_s else self.episode.onset - self.strip.t

    @property
    def raised_s(self) -> float:
        return self.onset_s + self.episode.raised - self.episode.onset

    def span(self, to_s: float) -> tuple[float, float]:
        end_s = math.floor(10 * (self.length_s + self.silent_s)) / 10
        to_s = max(0, min(end_s, math.ceil(to_s)))
        return min(to_s, max(0, math.floor(self.onset_s) - BEFORE_ONSET_S)), to_s


@dataclass(frozen=True, slots=True)
class Rehearsed:
    scene: Scene
    settings: MonitorSettings
    raised_s: float | None
    """None if the replay does not raise it."""
    remark: str | None


async def rehearse(episode: Episode, strip: EcgStrip | RrStrip, is_complete: bool) -> Rehearsed:
    """On the loop, where all analysis runs, and a second of signal at a time."""
    whole = _until_lost(episode, strip) if episode.name == "signal_lost" else Scene(episode, strip)
    table = with_defaults(msgspec.json.decode(episode.settings or "{}"))
    settings = convert(table, MonitorSettings, "the episode's settings")
    if episode.message.startswith("Not monitored"):
        return Rehearsed(whole, settings, None, "the engine was not listening, which no signal can show")
    for skip_s in SKIPS_S if isinstance(strip, EcgStrip) else (0,):
        scene = replace(whole, strip=_between(whole.strip, skip_s, math.inf)) if skip_s else whole
        if (raised_s := await _raised_s(scene, settings)) is not None:
            marginal = "It is marginal: a replay that starts a moment earlier does not raise it."
            return Rehearsed(scene, settings, raised_s, marginal if skip_s else None)
    why = f"a replay of the stored {whole.length_s:.0f} s does not raise {episode.name}; "
    if not is_complete:
        why += "the strip was still being recorded, so download it again"
    elif not episode.settings:
        why += "the limits then in force are not known"
    else:
        why += "the strip is too short, or the alarm came of how the messages arrived"
    return Rehearsed(whole, settings, None, why)


def as_case(rehearsed: Rehearsed, verdict: bool | None) -> tuple[str, bytes]:
    """The name and content of a zip file. Like the other downloads, it holds no name and no note."""
    episode, strip = rehearsed.scene.episode, rehearsed.scene.strip
    name, files = downloads.record_name(episode), downloads.wfdb_files(episode, strip)
    files["case.toml"] = _case_file(rehearsed, verdict, name).encode()
    files["limits.toml"] = _limits_file(rehearsed.settings, bool(episode.settings)).encode()
    return f"{name}_case.zip", downloads.zipped({f"{name}/{path}": one for path, one in files.items()})


def _case_file(rehearsed: Rehearsed, verdict: bool | None, record: str) -> str:
    scene, again_s = rehearsed.scene, rehearsed.raised_s
    episode, strip = scene.episode, scene.strip
    if verdict is False:
        key, to_s = "no_alarm", scene.length_s + scene.silent_s
    else:
        key, to_s = "alarm", max(scene.raised_s, again_s or 0) + SLACK_S
    from_s, to_s = scene.span(to_s)
    said = {True: "true ", False: "false ", None: ""}[verdict]
    keys: dict[str, object] = {
        "name": f"{said}{episode.name} on {episode.stream}, episode {episode.id}",
        "source": record,
        "channel": downloads.labels(list(strip.leads)) if isinstance(strip, EcgStrip) else None,
        "stream": episode.stream,
        "then_silent_s": scene.silent_s or None,
        "cannot_run": rehearsed.remark if again_s is None else None,
        "expect": [{key: episode.name, "from_s": from_s, "to_s": to_s}],
    }
    comments = [f"Raised at {scene.raised_s:.1f} s: {downloads.plain(episode.message)}.", _VERDICTS[verdict]]
    if again_s is not None:
        comments += filter(
            None, (f"A replay under these limits raises it at {again_s:.1f} s.", rehearsed.remark)
        )
    lines = [*(f"# {one}" for one in comments), 'config = "limits.toml"', "", "[[cases]]", *_pairs(keys)]
    return "\n".join(lines) + "\n"


def _limits_file(settings: MonitorSettings, is_known: bool) -> str:
    table, defaults = msgspec.to_builtins(settings), msgspec.to_builtins(MonitorSettings())
    limits = {key: value for key, value in table.pop("alarms").items() if not key.startswith("_")}
    others = {key: value for key, value in table.items() if value != defaults[key] or key == "profile"}
    unknown = "These are the defaults: the episode is older than the keeping of its limits."
    heading = "The stream's settings when the alarm was raised." if is_known else unknown
    return "\n".join(
        [f"# {heading}", "[monitor]", *_pairs(others), "", "[monitor.alarms]", *_pairs(limits), ""]
    )


def _pairs(table: dict[str, object]) -> list[str]:
    return [f"{key} = {toml_value(value)}" for key, value in table.items() if value is not None]


def _until_lost(episode: Episode, strip: EcgStrip | RrStrip) -> Scene:
    ended_t = episode.cleared or episode.raised + AFTER_RAISED_S
    silent_s = min(MAX_SILENT_S, math.ceil(max(ended_t, episode.raised + 1) - episode.onset))
    return Scene(episode, _between(strip, 0, episode.onset - strip.t), silent_s)


def _between(strip: EcgStrip | RrStrip, from_s: float, to_s: float) -> EcgStrip | RrStrip:
    """All of it, if that would leave nothing. Intervals are cut only at the end, and between runs."""
    if isinstance(strip, RrStrip):
        return replace(strip, runs=[run for run in strip.runs if run[0] < strip.t + to_s - 0.1] or strip.runs)
    count = len(next(iter(strip.leads.values())))
    first, stop = round(from_s * strip.fs_hz), round(min(count, to_s * strip.fs_hz))
    if first >= stop:
        return strip
    leads, t = {name: samples[first:stop] for name, samples in strip.leads.items()}, first / strip.fs_hz
    beats = [beat for beat in strip.beats if beat[0] < strip.t + stop / strip.fs_hz]
    return replace(strip, t=round(strip.t + t, 6), leads=leads, beats=beats)


async def _raised_s(scene: Scene, settings: MonitorSettings) -> float | None:
    rehearsal = Rehearsal(scene.episode.stream, settings, Limits())
    try:
        for step in (*_steps(scene.strip), Step(scene.length_s + scene.silent_s)):
            rehearsal.play(step)
            await asyncio.sleep(0)
    except InputError:
        return None
    rehearsal.finish()
    from_s, to_s = scene.span(scene.raised_s + AFTER_RAISED_S)
    alarms = (one for one in rehearsal.take_results().events if isinstance(one, Alarm) and one.active)
    return next((one.t for one in alarms if one.name == scene.episode.name and from_s <= one.t <= to_s), None)


def _steps(strip: EcgStrip | RrStrip) -> Iterator[Step]:
    """As `check` will read them from the record."""
    if isinstance(strip, EcgStrip):
        leads = dict(zip(downloads.labels(list(strip.leads)), strip.leads.values(), strict=True))
        size, fs_hz = round(strip.fs_hz), strip.fs_hz
        for first in range(0, len(next(iter(leads.values()))), size):
            part = {name: samples[first : first + size] for name, samples in leads.items()}
            chunk = EcgChunk(part, fs_hz, unit=strip.unit, t=first / fs_hz)
            yield Step.of((first + len(chunk.samples)) / fs_hz, chunk)
        return
    for t, rr_ms in strip.runs:
        ends_s = t - strip.t + np.cumsum(rr_ms) / 1000
        for _, group in groupby(zip(ends_s.tolist(), rr_ms.tolist(), strict=True), lambda pair: pair[0] // 1):
            times_s, intervals_ms = zip(*group, strict=True)
            yield Step.of(times_s[-1], RrChunk(intervals_ms, t=times_s[-1]))
