"""A file's ECG leads, brought to one rate and one unit, and missing while the file says that they are off."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.errors import InputError
from hrvstream.monitor.chunks import MAX_LEAD_NAME, MAX_LEADS, MIN_FS_HZ, MV_PER_UNIT, UNNAMED_LEAD, Unit
from hrvstream.recordings.channels import ecg_channels, ecg_unit, is_lead_off_label, mentions
from hrvstream.recordings.recording import RoutineNote, SourceOptions
from hrvstream.units import voltage_unit

Signals = Mapping[int, Floats]
"""One stretch of time, by channel number. Each channel is at its own rate, and some may be absent."""

_MARGIN_FRAMES = 2  # Resampling looks no further than this to either side.


@dataclass(frozen=True, slots=True)
class Channel:
    label: str
    unit: str = ""
    """As the file spells it."""
    fs_hz: float | None = None
    is_flag: bool = False
    """It is not zero while the signal is bad, whatever its label."""


@dataclass(frozen=True, slots=True)
class Leads:
    channels: tuple[int, ...]
    """Best first. The first gives the rate and the unit."""
    names: tuple[str, ...]
    unit: Unit
    scales: tuple[float, ...]
    lead_off: Mapping[int, tuple[int, ...]]
    """For each channel that is not zero while a lead is off, the positions of the leads that it speaks of."""

    @property
    def needed(self) -> list[int]:
        return [*self.channels, *self.lead_off]

    @property
    def listing(self) -> str:
        return f"channel{'s' * (len(self.names) > 1)} {', '.join(map(repr, self.names))}"

    @np.errstate(all="ignore")
    def rows(self, signals: Signals, length: int) -> Floats:
        """One row of `length` samples for each lead."""
        rows = np.full((len(self.channels), length), np.nan)
        for row, channel, scale in zip(rows, self.channels, self.scales, strict=True):
            if len(signals.get(channel, ())):
                row[:] = _resampled(signals[channel], length) * scale
        for channel, positions in self.lead_off.items():
            if len(signals.get(channel, ())):
                flags = signals[channel][np.arange(length) * len(signals[channel]) // length]
                rows[np.ix_(np.array(positions), np.abs(flags) >= 0.5)] = np.nan
        return rows

    def blocks(
        self, read: Callable[[int, int], Signals], run: range, step: int, per_frame: int
    ) -> Iterator[tuple[int, Floats]]:
        """The rows of an unbroken run of frames, `step` frames at a time, each with its first frame.

        `read` takes the first frame and the stop. A frame has `per_frame` samples of the first lead.
        """
        margin = _MARGIN_FRAMES * (len(self.channels) > 1)
        for frame in run[::step]:
            first, stop = max(frame - margin, run.start), min(frame + step + margin, run.stop)
            rows = self.rows(read(first, stop), (stop - first) * per_frame)
            yield frame, rows[:, (frame - first) * per_frame : (frame + step - first) * per_frame]


def choose_leads(
    channels: Sequence[Channel], options: SourceOptions, notes: list[str], found: Sequence[int] = ()
) -> Leads:
    """Those that --channel names, or else the best. `found` is for a reader that picks them by itself."""
    labels = [channel.label for channel in channels]
    first, *others = found or ecg_channels(labels, options.channels)
    unit = ecg_unit(channels[first].unit, options.unit, notes)
    scales = {first: 1.0}
    for index in others:
        if len(scales) >= (MAX_LEADS if options.channels else options.max_leads):
            passed_over = f"leads beyond the first {len(scales)} were passed over; --channel names others"
            notes.append(RoutineNote(passed_over))
            break
        try:
            scales[index] = _scale(channels[index], channels[first], unit, options)
        except InputError as error:
            if options.channels:
                raise InputError(f"channel {index} {error}; leave it out", error.reason) from None
            notes.append(f"channel {index} {error}, and was passed over")
    lead_off = {}
    for index, label in enumerate(labels):
        if (channels[index].is_flag or is_lead_off_label(label)) and index not in scales:
            named = [
                other for other in range(len(labels)) if other != index and mentions(label, labels[other])
            ]
            if positions := tuple(at for at, lead in enumerate(scales) if lead in named or not named):
                lead_off[index] = positions
                if not channels[index].is_flag:
                    notes.append(f"samples are missing wherever channel {index} says that a lead is off")
    names = _distinct([labels[index] for index in scales])
    return Leads(tuple(scales), names, unit, tuple(scales.values()), lead_off)


def _scale(channel: Channel, first: Channel, unit: Unit, options: SourceOptions) -> float:
    """The factor that brings a further lead to `unit`, which is the first lead's."""
    if channel.fs_hz is not None and channel.fs_hz < MIN_FS_HZ and options.fs_hz is None:
        raise InputError(f"is sampled at only {channel.fs_hz:.6g} Hz", "unsupported_rate")
    own, firsts = (voltage_unit(one.unit) or "adc" for one in (channel, first))
    if own == firsts or (own == "adc" and options.unit is not None):
        return 1.0
    if "adc" in (own, unit):
        raise InputError(f"is in {own} while the first lead is in {unit}", "unknown_unit")
    return MV_PER_UNIT[own] / MV_PER_UNIT[unit]


def _distinct(labels: list[str]) -> tuple[str, ...]:
    names: list[str] = []
    for label in labels:
        stem = "".join(filter(str.isprintable, label)).strip()[: MAX_LEAD_NAME - 3] or UNNAMED_LEAD
        spellings = (stem, *(f"{stem} {number}" for number in range(2, MAX_LEADS + 2)))
        names.append(next(name for name in spellings if name not in names))
    return tuple(names)


def _resampled(samples: Floats, length: int) -> Floats:
    """The same stretch in `length` samples. A faster signal is first smoothed, without a shift."""
    if len(samples) == length:
        return samples
    ratio = len(samples) / length
    if ratio > 1:
        reach = int(ratio / 2 + 0.5)
        weights = np.clip(ratio / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
        samples = np.convolve(np.pad(samples, reach, "edge"), weights / weights.sum(), "valid")
    return np.asarray(np.interp(np.arange(length) * ratio, np.arange(len(samples)), samples))
