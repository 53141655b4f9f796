"""ECG leads as HL7 v2 and FHIR both send them: coded by ISO/IEEE 11073, and each as a waveform of its own."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_LEAD_NAME, MAX_LEADS, MV_PER_UNIT, EcgChunk, Unit

ANY_LEAD_CODE = "131328"  # MDC_ECG_ELEC_POTL. The codes of the leads follow it.
ECG_CODES = frozenset(map(str, range(131328, 131584)))
LEAD_OF_CODE = {
    "131329": "I",
    "131330": "II",
    "131389": "III",
    "131390": "aVR",
    "131391": "aVL",
    "131392": "aVF",
    **{str(131330 + number): f"V{number}" for number in range(1, 7)},
}
SAME_RATE = 1e-4  # Rates that were worked out from rounded periods differ by less.

_MAX_PADDING = 10_000  # Short leads are filled up, which must not make a small message huge.
_USUAL_SPELLING = {name.upper(): name for name in LEAD_OF_CODE.values()}
_MDC_NAME = re.compile(r"MDC_ECG_(?:ELEC_POTL|LEAD)_(.+)", re.IGNORECASE)
_PLAIN_NAME = re.compile(r"(?:E[CK]G[ _-]?)?(?:lead[ _-]?)?(I{1,3}|aV[RLF]|V[1-9]?)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Waveform:
    """Consecutive samples of one lead."""

    lead: str
    samples: Floats
    fs_hz: float
    unit: Unit
    t: float | None


def named_lead(text: str) -> str | None:
    """The lead that a label names.

    >>> [named_lead(text) for text in ("MDC_ECG_ELEC_POTL_AVR", "Lead II", "ECG_V5", "Pleth")]
    ['aVR', 'II', 'V5', None]
    """
    found = _MDC_NAME.fullmatch(text.strip()) or _PLAIN_NAME.fullmatch(text.strip())
    return found and _USUAL_SPELLING.get(found[1].upper(), lead_name(found[1]))


def lead_name(text: str) -> str:
    """Any label, made fit to be a lead's name."""
    return "".join(letter if letter.isprintable() else "_" for letter in text[:MAX_LEAD_NAME])


def join_leads(waveforms: Sequence[Waveform]) -> tuple[list[EcgChunk], list[str]]:
    """One patient's waveforms as chunks, with the leads that cover the same time together.

    A chunk has one rate and one unit, which are those of its first lead. Also returns the leads that had
    to be left out: at another rate, uncalibrated beside calibrated ones, or beyond `MAX_LEADS`.
    """
    rank = {lead: index for index, lead in enumerate(dict.fromkeys(one.lead for one in waveforms))}
    dated = all(one.t is not None for one in waveforms)
    chunks, left_out = [], []
    for group in _by_time(waveforms) if dated else _by_turn(waveforms):
        group.sort(key=lambda one: rank[one.lead])
        kept = [one for one in group if _is_like(one, group[0])][:MAX_LEADS]
        chunks.append(_chunk(kept, dated))
        left_out += [one.lead for one in group if one.lead not in chunks[-1].leads]
    return chunks, list(dict.fromkeys(left_out))


def describe_left_out(leads: Sequence[str]) -> str:
    return (
        f"left out {', '.join(leads[:MAX_LEADS])}: a stream takes up to {MAX_LEADS} leads, "
        "at one rate, and either all calibrated or none"
    )


def _by_time(waveforms: Sequence[Waveform]) -> Iterable[list[Waveform]]:
    """A lead joins the group whose first waveform it overlaps by at least half."""
    groups: list[dict[str, Waveform]] = []
    first = None
    for one in sorted(waveforms, key=lambda one: one.t or 0.0):
        if first is None or one.lead in groups[-1] or not _overlaps(first, one):
            groups.append({})
            first = one
        groups[-1][one.lead] = one
    return (list(group.values()) for group in groups)


def _overlaps(earlier: Waveform, later: Waveform) -> bool:
    earlier_s, later_s = (len(one.samples) / one.fs_hz for one in (earlier, later))
    return (later.t or 0.0) - (earlier.t or 0.0) <= earlier_s - min(earlier_s, later_s) / 2


def _by_turn(waveforms: Sequence[Waveform]) -> Iterable[list[Waveform]]:
    """With no times, each lead's first waveforms go together, then their second ones."""
    groups: dict[int, list[Waveform]] = {}
    turns = Counter[str]()
    for one in waveforms:
        groups.setdefault(turns[one.lead], []).append(one)
        turns[one.lead] += 1
    return groups.values()


def _is_like(one: Waveform, first: Waveform) -> bool:
    return abs(one.fs_hz - first.fs_hz) <= SAME_RATE * first.fs_hz and (one.unit == "adc") == (
        first.unit == "adc"
    )


def _chunk(waveforms: list[Waveform], dated: bool) -> EcgChunk:
    first = waveforms[0]
    t = min(one.t or 0.0 for one in waveforms) if dated else first.t
    starts = [round(((one.t or 0.0) - (t or 0.0)) * first.fs_hz) if dated else 0 for one in waveforms]
    length = max(start + len(one.samples) for start, one in zip(starts, waveforms, strict=True))
    if length * len(waveforms) > _MAX_PADDING + 4 * sum(len(one.samples) for one in waveforms):
        raise InputError("the leads differ too much in length to be of one recording", "unsupported_format")
    leads = {}
    for start, one in zip(starts, waveforms, strict=True):
        samples = leads[one.lead] = np.full(length, np.nan)
        samples[start : start + len(one.samples)] = one.samples * (
            MV_PER_UNIT[one.unit] / MV_PER_UNIT[first.unit]
        )
    return EcgChunk(leads, first.fs_hz, unit=first.unit, t=t)
