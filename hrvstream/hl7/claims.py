"""Which stream a sender's ECG goes to, when several senders name one bed.

The first to come has the bed's id, and any other that may be on another patient gets an id of its own.

- Beds at two sites (PV1-3's facility, building and floor) are two beds, however long either is silent.
- At one site, a second monitor may be the first one's successor. It is, if the first has gone silent, or if
  it comes over the same connection and its signal begins where the first one's ended, or later.
- Should the first then carry on after all, it has its stream back.
"""

import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from hrvstream.hl7.stream_ids import stream_id_from
from hrvstream.hl7.waveforms import BedReport

MAX_BEDS = 20_000  # Their names come from outside, so the least recently heard are forgotten.
HANDOVER_S = 10.0  # A monitor has gone silent when its next message is this late.
SEAM_S = 0.5  # How far two messages that follow on may be apart, or overlap, by their times.

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Granted(NamedTuple):
    stream: str
    clash: str | None = None
    """A sentence, if the bed's id is another sender's."""
    rival: str | None = None
    """The stream that has that id, if it is at another site."""


@dataclass(frozen=True, slots=True)
class _Claim:
    """A sender, as of its last message."""

    identity: tuple[str, ...]
    monitor: str
    equipment: str
    line: Hashable
    heard_t: float
    start_t: float | None
    length_s: float

    def is_heard(self, now: float) -> bool:
        return abs(now - self.heard_t) < HANDOVER_S + self.length_s

    def seams_after(self, earlier: "_Claim") -> float | None:
        """The gap between their signals, as a multiple of what their times may be off by."""
        if self.start_t is None or earlier.start_t is None:
            return None
        return (self.start_t - earlier.start_t - earlier.length_s) / min(SEAM_S, earlier.length_s / 2)


@dataclass(slots=True)
class _Bed:
    holder: _Claim
    former: _Claim | None = None
    is_lent: bool = False
    """The id was made up for a sender that was set apart. A real bed may turn out to have that name."""


class Claims:
    def __init__(
        self,
        main_facility: str | None = None,
        sites: Mapping[str, str] | None = None,
        on_contested: Callable[[str, str], None] = lambda _stream, _site: None,
        remedy: str | None = None,
    ) -> None:
        """Beds that name a facility other than `main_facility` always have it in their ids.

        `on_contested` is told an id that two sites have claimed, and the site that has it. Pass those as
        `sites` after a restart, or the two patients may change places. A caller that keeps nothing gives
        a `remedy`, and each such clash then warns of that.
        """
        self._main_facility = main_facility and main_facility.strip().casefold()
        self._on_contested, self._remedy = on_contested, remedy
        self._contested = {  # The setting overrules what is remembered from an earlier run.
            name: site for name, site in (sites or {}).items() if not _differ(site, self._main_facility or "")
        }
        self._sites: OrderedDict[str, str] = OrderedDict()
        self._beds: OrderedDict[str, _Bed] = OrderedDict()
        self._apart: OrderedDict[tuple[str, tuple[str, ...]], tuple[str, _Claim]] = OrderedDict()

    def grant(
        self, name: str, report: BedReport, now: float, line: Hashable = None, host: str = ""
    ) -> Granted:
        """For a report that has chunks and asks for the id `name`. `line` stands for its connection."""
        wanted = self._wanted(name, report)
        bed, site = self._at_site(wanted, report), report.sender.site
        if bed != wanted and wanted not in self._contested and len(self._contested) < MAX_BEDS:
            self._contested[wanted] = self._sites[wanted]
            self._on_contested(wanted, self._contested[wanted])
        if site:
            _put(self._sites, bed, max(site, self._sites.get(bed, ""), key=len))
        stream, displaced = self._at_bed(bed, _claim(report, now, line, host))
        if displaced or stream != bed:
            second = displaced or stream
            return Granted(stream, f"Two monitors claim the bed {bed}; the second is the stream {second}")
        if bed != wanted:
            return Granted(stream, self._two_sites(wanted, bed), wanted)
        return Granted(stream)

    def last_granted(self, name: str, report: BedReport, host: str = "") -> str:
        """The stream that a report with no chunks is about. It claims nothing."""
        bed = self._at_site(self._wanted(name, report), report)
        apart = self._apart.get((bed, _identity(report, host)))
        return apart[0] if apart else bed

    def _two_sites(self, wanted: str, bed: str) -> str:
        first = self._contested.get(wanted) or self._sites.get(wanted, "")
        said = f"Two sites have a bed {wanted}: the first is {first[:80]!r}; the second is the stream {bed}"
        if self._remedy:
            said += f". After a restart the two patients may change places: {self._remedy}"
        return said

    def _wanted(self, name: str, report: BedReport) -> str:
        facility = report.sender.facility
        is_other = self._main_facility and facility and facility.casefold() != self._main_facility
        return _extended(name, facility) if is_other else name

    def _at_site(self, name: str, report: BedReport) -> str:
        site = report.sender.site
        while _differ(site, self._contested.get(name) or self._sites.get(name, "")):
            name = _extended(name, "-".join(filter(None, site.split("^"))))
        return name

    def _at_bed(self, name: str, claim: _Claim) -> tuple[str, str | None]:
        """The claim's stream; and the new stream of another sender, if that has had to give this one back."""
        now, bed = claim.heard_t, self._beds.get(name) or _Bed(claim)
        holder, former, displaced = bed.holder, bed.former, None
        if apart := self._apart.pop((name, claim.identity), None):
            stream, last = apart
            # If both went silent together, their gateway was away, and neither has replaced the other.
            if last.is_heard(now) or holder.is_heard(now) or holder.is_heard(last.heard_t):
                return self._set_apart(name, claim, stream), None
            self._beds.pop(stream, None)
        if claim.identity != holder.identity:
            seams = claim.seams_after(holder)
            is_alike = claim.line == holder.line or claim.monitor == holder.monitor
            if former and former.identity == claim.identity and former.is_heard(now):
                if seams is None or abs(seams) > 1 or not is_alike:
                    displaced = self._set_apart(name, holder, self._own_id(name, holder, claim))
            elif bed.is_lent or (holder.is_heard(now) and ((seams or 0) < -1 or not is_alike)):
                return self._set_apart(name, claim, self._own_id(name, claim, holder)), None
            # Of several that take turns, the one that came first is remembered.
            if not (former and former.identity != claim.identity and former.is_heard(now)):
                former = None if displaced else holder
        _put(self._beds, name, _Bed(claim, former))
        return name, displaced

    def _set_apart(self, name: str, claim: _Claim, stream: str) -> str:
        _put(self._apart, (name, claim.identity), (stream, claim))
        _put(self._beds, stream, _Bed(claim, is_lent=True))
        return stream

    def _own_id(self, name: str, claim: _Claim, other: _Claim) -> str:
        """By the device, where that tells the two apart."""
        labels = [(claim.monitor, other.monitor), (claim.equipment, other.equipment)]
        for stream in (_extended(name, own) for own, others in labels if own and own != others):
            if stream not in self._beds or self._beds[stream].holder.identity == claim.identity:
                return stream
        return _extended(name, f"{zlib.crc32(repr(claim.identity).encode()):08x}")


def _identity(report: BedReport, host: str) -> tuple[str, ...]:
    return report.device or host, *report.sender.in_full


def _claim(report: BedReport, now: float, line: Hashable, host: str) -> _Claim:
    start_t, length_s = report.chunks[0].t, sum(len(one.samples) / one.fs_hz for one in report.chunks)
    monitor = report.device or host
    return _Claim(_identity(report, host), monitor, report.sender.equipment, line, now, start_t, length_s)


def _differ(site: str, other: str) -> bool:
    """A part that either leaves out is no difference: a gateway may know more once a patient is admitted."""
    pairs = zip(site.casefold().split("^"), other.casefold().split("^"), strict=False)
    return any(own and others and own != others for own, others in pairs)


def _extended(name: str, label: str) -> str:
    return stream_id_from(f"{name}-{label.replace('.', '-')}")


def _put(recent: OrderedDict[_Key, _Value], key: _Key, value: _Value) -> None:
    recent[key] = value
    recent.move_to_end(key)
    if len(recent) > MAX_BEDS:
        recent.popitem(last=False)
