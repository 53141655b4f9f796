"""A case's source and faults, as the messages that a device would send."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hrvstream.engine.rehearsal import Step
from hrvstream.errors import InputError
from hrvstream.monitor import Chunk
from hrvstream.recordings import Progress, Recording, SourceOptions, open_source, source_name
from hrvstream.simulate import scenario
from hrvstream.simulate.faults import check_leads, with_noise
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.playlist import Playlist
from hrvstream.testing.cases import BUILT_IN_WARD, Case, each
from hrvstream.testing.expectations import check_name

DEFAULT_SNR_DB = 6.0
ROUNDING_S = 0.5  # A recording of 299.996 s is said to last 300.
_OF_ANY_MESSAGE = frozenset(
    (
        *("counter", "clock_step", "clock_stop", "batches", "resend", "outage"),
        *("lose_every", "keep_every", "frozen", "stall", "slow_link", "backlog"),
    )
)
"""The other faults leave RR intervals as they are."""


@dataclass(frozen=True, slots=True)
class Playback:
    stream: str
    playlist: Playlist
    end_s: float

    @property
    def recording(self) -> Recording:
        return self.playlist.recordings[0]

    def chunks(self) -> Iterator[tuple[float, Chunk]]:
        """Each with when it arrives. Times count from the recording's start."""
        return ((due_s, chunk) for due_s, _, chunk in self.playlist.messages(0.0))

    def steps(self) -> Iterator[Step]:
        for due_s, chunk in self.chunks():
            yield Step.of(due_s, chunk)
        yield Step(self.end_s)


def is_scenario(source: str) -> bool:
    return source == BUILT_IN_WARD or source.lower().endswith(".toml")


def read_scenario(source: str) -> scenario.Scenario:
    return scenario.load_scenario(scenario.BUILT_IN_WARD if source == BUILT_IN_WARD else Path(source))


def stream_of(case: Case) -> str:
    source = case.locate(case.table.source)
    if case.table.stream:
        return case.table.stream
    return _patient(case, read_scenario(source)).stream if is_scenario(source) else source_name(source)


def open_playback(case: Case, max_leads: int, progress: Progress | None = None) -> Playback:
    """Refuses a time outside the recording, and a fault that would do nothing."""
    table, given = case.table, case.table.faults
    if table.cannot_run is not None:
        raise InputError(f"the case says that it cannot run: {table.cannot_run}")
    recording, faults = _open(case, max_leads, progress), given.of_the_link()
    length_s = table.duration_s or recording.duration_s
    if length_s > recording.duration_s + ROUNDING_S:
        raise InputError(f"duration_s is {length_s:g}, but the recording lasts {recording.duration_s:g} s")
    end_s = length_s + table.then_silent_s
    for expectation in case.expect:
        for key, t in expectation.times_s.items():
            if not 0 <= t <= end_s + ROUNDING_S * (key != "from_s"):
                raise InputError(f"{expectation}: {key} is outside the recording, which lasts {end_s:g} s")
    starts_s = [one.start_s for one in faults.spans] + [one.start_s for one in faults.lead_off]
    if late := [t for t in starts_s if t >= length_s]:
        raise InputError(f"a fault starts at {late[0]:g} s, but the recording lasts {length_s:g} s")
    if recording.kind == "rr" and (idle := {one.kind for one in faults.spans} - _OF_ANY_MESSAGE):
        raise InputError(f"the fault {min(idle)} needs an ECG, and {recording.name} holds RR intervals")
    check_leads([recording], (off.lead for off in faults.lead_off if off.lead), "lead_off")
    check_leads([recording], each(given.noise_lead), "noise_lead")
    if given.noise is not None:
        noise = open_source(case.locate(given.noise), SourceOptions(channel="0"), progress)
        snr_db = DEFAULT_SNR_DB if given.snr is None else given.snr
        recording = with_noise(recording, noise, snr_db, each(given.noise_lead))
    until_s = table.duration_s or float("inf")
    playlist = Playlist([recording], None, False, given.chunk, until_s, faults, given.seed)
    return Playback(stream_of(case), playlist, end_s)


def _open(case: Case, max_leads: int, progress: Progress | None) -> Recording:
    table, source = case.table, case.locate(case.table.source)
    options = table.fs, table.unit, each(table.channel) or None, table.kind, table.annotator
    if not is_scenario(source):
        if table.patient is not None:
            raise InputError(f"patient goes with a scenario, and {table.source} is a recording")
        return open_source(source, SourceOptions(*options, max_leads), progress)
    if any(one is not None for one in options):
        raise InputError("fs, unit, channel, kind and annotator go with a recording, and not with a scenario")
    ward = read_scenario(source)
    return SyntheticPatient(_patient(case, ward), ward.duration_s, ward.seed).recording


def _patient(case: Case, ward: scenario.Scenario) -> scenario.Patient:
    patients = {one.name: one for one in ward.patients}
    if case.table.patient is None:
        if len(patients) > 1:
            raise InputError(f"say which patient of {case.table.source}: {', '.join(patients)}")
        return ward.patients[0]
    name = case.table.patient
    name = name if name in patients else name.removeprefix(scenario.STREAM_PREFIX)
    check_name(name, patients, "patient")
    return patients[name]
