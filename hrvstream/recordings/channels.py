"""Which of a file's signals are ECG leads, and what their rate and unit are."""

import re
from collections.abc import Sequence

from hrvstream.errors import InputError
from hrvstream.monitor.chunks import Unit
from hrvstream.units import voltage_unit

_ECG_WORD = re.compile(r"e[ck]g|[ée]le[ck]?t+ro[ck]ardio|экг|心電|心电", re.IGNORECASE)
_ELECTRODE = r"(?:v[1-9]r?|[rl][al])"
_LEAD = re.compile(
    r"(?:(?:lead|ableitung)[ _-]?[123]|(?:(?:lead|ableitung|ml|d)[ _-]?)?i{1,3}|(?:lead[ _-]?)?"
    r"(?:av[rlf]|m?v[1-9]?r?|v[xyz]|mcl[1-6]?|c[cms][1-6]|d[123]|a[is]|es|mod\.? ?v[1-6]"
    rf"|{_ELECTRODE} ?[-–_/] ?{_ELECTRODE}))[+-]?",
    re.IGNORECASE,
)
# These also name EEG electrodes, digital inputs, a current, a voltage or a speed.
_AMBIGUOUS = re.compile(r"d[123i]|i|m?v|v[xyz]|a[is]|es", re.IGNORECASE)
_BEYOND_D3 = re.compile(r"d(?:[04-9]|\d\d)", re.IGNORECASE)
_LEAD_OFF = re.compile(
    r"(?:leads?|electrodes?)[ _-]?(?:off|fail\w*)|(?<![a-z])loff(?![a-z])"
    r"|^lod?(?:[ _]?(?:[+-]|plus|minus|[pnm]))?$",
    re.IGNORECASE,
)
# Signals that are derived from the ECG, or describe it, often carry its name too.
_DERIVED = re.compile(
    r"(?<![a-z])(?:hr|rr|bpm|rate|pulse|status|quality|marker|event|resp\w*|peaks?|imp\w*|o(?:n|ff)sets|phase)(?![a-z])",
    re.IGNORECASE,
)
_PROCESSED = re.compile(r"clean|filt|smooth|norm|detrend", re.IGNORECASE)
# After the first lead: II and a chest lead show the heart from the most different sides.
_PREFERRED = [
    re.compile(rf"(?<![a-z])(?:{name})(?![a-z\d])", re.IGNORECASE)
    for name in ("(?:ml|d)?ii", "v1?|mcl1?", "v5")
]
# Several long-term databases name no lead: "sig 0", "chan 1", "record 14046, signal 0", or nothing.
_UNNAMED = re.compile(r"(?:record .*, )?(?:sig(?:nal)?|ch(?:an(?:nel)?)?|col)?[ _-]?\d*", re.IGNORECASE)
_HOLTER_LEADS = 3


def is_ecg_label(label: str) -> bool:
    named = _ECG_WORD.search(label) and not _DERIVED.search(label) and not is_lead_off_label(label)
    return bool(named or _LEAD.fullmatch(label.strip()))


def is_lead_off_label(label: str) -> bool:
    return bool(_LEAD_OFF.search(label.strip()))


def lead_words(label: str) -> str:
    """Only the words of a label that name a lead. The rest of a text file's header may name a person."""
    if _LEAD.fullmatch(label.strip()):
        return label.strip()
    word = rf"(?:e[ck]g\d{{0,2}}|{_LEAD.pattern})(?![^\W_])(?:[ _-]\d\d?$)?"
    return " ".join(re.findall(rf"(?<![^\W_]){word}", label.strip(), re.IGNORECASE))


def mentions(label: str, part: str) -> bool:
    """Whether `part` stands in `label` as whole words."""
    pattern = rf"(?<![^\W_]){re.escape(part.strip().casefold())}(?![^\W_])"
    return bool(part.strip() and re.search(pattern, label.casefold()))


def listing(labels: Sequence[str]) -> str:
    shown = ", ".join(
        f"{index} {label[:40]!r}" if label else str(index) for index, label in enumerate(labels[:40])
    )
    return shown + (", ..." if len(labels) > 40 else "")


def find_channel(labels: Sequence[str], wanted: str) -> int:
    """The channel that --channel names: by label, by number from 0, or by a part that only one label has."""
    key = wanted.strip().casefold()
    folded = [label.strip().casefold() for label in labels]
    if key in folded:
        return folded.index(key)
    if key.isdecimal():
        if len(key) < 6 and int(key) < len(labels):
            return int(key)
    else:
        found = [index for index, label in enumerate(labels) if mentions(label, key)]
        if len(found) == 1:
            return found[0]
    raise InputError(f"--channel {wanted!r} does not name one of its channels: {listing(labels)}")


def ecg_channels(labels: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The channels that may be played as ECG leads, best first. Never empty."""
    if wanted:
        return list(dict.fromkeys(find_channel(labels, one) for one in wanted))
    if found := best_first(labels, [index for index, label in enumerate(labels) if is_ecg_label(label)]):
        return found
    if labels and all(_UNNAMED.fullmatch(label.strip()) for label in labels):
        return list(range(len(labels))) if len(labels) <= _HOLTER_LEADS else [0]
    raise InputError(
        f"no channel is labelled as an ECG; if you know which is, pass --channel: {listing(labels)}"
    )


def best_first(labels: Sequence[str], found: list[int]) -> list[int]:
    """Of the channels that are labelled like leads, those that are: the file's first, then by preference."""
    labels = [label.strip() for label in labels]
    if any(map(_BEYOND_D3.fullmatch, labels)):  # D1 is then one of a bank of electrodes or inputs.
        found = [index for index in found if not re.fullmatch(r"[dD]\d", labels[index])]
    certain = [index for index in found if not _AMBIGUOUS.fullmatch(labels[index])]
    if certain and all(_ECG_WORD.search(labels[index]) for index in certain):
        found = certain  # A file that calls its leads ECG would have called these so too.
    if not found:
        return []
    first, *others = found
    # A filtered copy of a lead is no second lead.
    processed = bool(_PROCESSED.search(labels[first]))
    others = [index for index in others if bool(_PROCESSED.search(labels[index])) == processed]

    def rank(index: int) -> int:
        return next((at for at, name in enumerate(_PREFERRED) if name.search(labels[index])), len(_PREFERRED))

    return [first, *sorted(others, key=rank)]


def ecg_rate(stated_hz: float | None, wanted_hz: float | None, notes: list[str]) -> float:
    """The rate from --fs, else the one that the file states, else 0."""
    if stated_hz and wanted_hz and abs(wanted_hz / stated_hz - 1) > 0.005:
        notes.append(f"its header says {stated_hz:g} Hz, but --fs says {wanted_hz:g} Hz, which is used")
    return wanted_hz or stated_hz or 0.0


def ecg_unit(stated: str, wanted: str | None, notes: list[str]) -> Unit:
    """The unit from --unit, else the one that the file states, else uncalibrated."""
    if wanted is not None:
        unit = voltage_unit(wanted)
        if unit is None:
            raise InputError(f"--unit {wanted!r} is not a unit of ECG: use mV, uV, V or adc", "unknown_unit")
        if voltage_unit(stated) not in (None, "adc", unit):
            notes.append(f"its header says {voltage_unit(stated)}, but --unit says {unit}, which is used")
        return unit
    unit = voltage_unit(stated)
    if unit is None:
        notes.append("it states no voltage unit, so values that need mV are null; pass --unit if you know it")
    return unit or "adc"
