"""What the page asks of each worker, and the answers. They travel as JSON, and are not public."""

from typing import Generic, TypeVar

from msgspec import Raw, Struct

from hrvstream.monitor.events import State

T = TypeVar("T")

SUBJECT = "page"


class Census(Struct, frozen=True, tag=True):
    """A `Row` for every stream."""


class Summaries(Struct, frozen=True, tag=True):
    """An `Entry` for every stream, with its element of `/api/streams`."""


class Tiles(Struct, frozen=True, tag=True):
    """An `Entry` with a tile, for those of these streams that the worker has."""

    streams: tuple[str, ...]


class Patient(Struct, frozen=True, tag=True):
    """An `Entry` with all that is shown of one stream, if the worker has it."""

    stream: str
    with_cloud: bool
    """Add the frequency-delay plot, which is large and changes only with each `window` event."""


class Trend(Struct, frozen=True, tag=True):
    """An `Entry` with one stream's trends at that step, if the worker has it."""

    stream: str
    step_s: int


class SettingsOf(Struct, frozen=True, tag=True):
    """An `Entry` with one stream's settings, if the worker has it."""

    stream: str


class WhatCameOf(Struct, frozen=True, tag=True):
    """An `Entry` with a `CommandResult`, if that command has had its turn at this worker."""

    stream: str
    command_id: str


class CommandResult(Struct):
    refusal: tuple[str, str] | None = None
    """Its sentence and its reason."""
    settings: object = None
    is_saved: bool = False


OfStream = Trend | SettingsOf | WhatCameOf
Question = Census | Summaries | Tiles | Patient | OfStream


class Item(Struct, array_like=True, gc=False):
    stream: str
    age_s: float
    """Since the newest analysed data arrived. Where two workers answer for a stream, the least counts."""


class Row(Item, gc=False):
    state: State
    alarms: tuple[str, ...]
    """Any of them may be known only to a later release."""
    acknowledged: tuple[str, ...] = ()
    has_unseen: bool = False
    is_on_standby: bool = False
    has_heartbeat_on_standby: bool = False
    display_name: str | None = None
    fleeting: tuple[str, ...] = ()
    """Alarms that have cleared too soon to have been heard, and that nobody has acknowledged."""


class Entry(Item, gc=False):
    json: Raw


class Answer(Struct, Generic[T]):
    items: list[T]
    trouble: str | None
    """Why the worker is not ready, if it is not."""
    log_trouble: str | None = None
