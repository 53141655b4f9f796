"""The input as the analysis took it: in order, without repeats, and dated on the events' own clock."""

from msgspec import Struct

from hrvstream.compiled.arrays import Floats


class Stretch(Struct, frozen=True, gc=False):
    t: float
    """Of the first sample, or of the start of the first interval."""
    follows_on: bool
    """Whether nothing is missing between the stretch before and this one."""
    values: Floats
    """Intervals in ms, with 0 for an invalid one; or samples, with a column for each lead that was sent."""
    leads: list[str]
    fs_hz: float | None = None
    """None for intervals."""
    in_mv: bool = False
