"""The topics that the engine writes, and the messages on them that are not a `Monitor`'s."""

import re

from msgspec import Struct

from hrvstream.monitor import Alarm, Event

CHECKER = "check:"
"""How the id of a client of `check --broker` begins. No stream's id has a colon, nor another client's."""


class ErrorEvent(Struct, frozen=True, tag_field="type", tag="error"):
    """A message was refused or shed. `t` is by the engine's clock."""

    stream: str
    t: float
    reason: str
    message: str


class Acknowledgement(Struct, frozen=True, tag_field="type", tag="acknowledgement"):
    """Somebody has seen an episode, or changed what they said of it. `t` is by the engine's clock."""

    stream: str
    t: float
    id: str
    name: str
    raised: float
    note: str
    verdict: bool | None


class ChangeEvent(Struct, frozen=True, tag_field="type", tag="change"):
    """A stream's settings or standby have changed. `t` is by the engine's clock."""

    stream: str
    t: float
    action: str
    text: str


EngineEvent = ErrorEvent | Acknowledgement | ChangeEvent


class EngineState(Struct, frozen=True):
    engine: str
    online: bool
    version: str = ""


class Topics:
    def __init__(self, prefix: str) -> None:
        self.root = f"{prefix}/v1"

    def input(self, stream: str, kind: str) -> str:
        return f"{self.root}/in/{stream}/{kind}"

    def output(self, stream: str, leaf: str) -> str:
        return f"{self.root}/out/{stream}/{leaf}"

    def event(self, event: Event | EngineEvent) -> str:
        leaf = f"alarm/{event.name}" if isinstance(event, Alarm) else str(event.__struct_config__.tag)
        return self.output(event.stream, leaf)

    def retained(self, stream: str) -> list[str]:
        """Filters for all that is retained about a stream, or with `+` about every stream."""
        return [self.output(stream, "alarm/+"), self.output(stream, "status")]

    def echo(self, engine_id: str) -> str:
        """Among the results, and no stream's: a stream id has no colon."""
        return self.output(f"engine:{engine_id}", "status")

    def engine(self, engine_id: str) -> str:
        return f"{self.root}/engine/{engine_id}"

    def pace(self, client: str) -> str:
        """Where a fast publisher asks to be told once everything that it has sent is analysed."""
        return f"{self.root}/pace/{client}"

    def pace_answer(self, client: str, engine_id: str) -> str:
        return f"{self.pace(client)}/{engine_id}"

    @property
    def check_openings(self) -> str:
        """How the topics begin on which cases are opened."""
        return f"{self.root}/in/{CHECKER}"

    def check_opening(self, client: str) -> str:
        return self.input(client, "open")

    def checker_of(self, opening: str) -> str | None:
        match = re.fullmatch(re.escape(self.check_openings) + "([0-9a-f]{1,32})/open", opening)
        return CHECKER + match[1] if match else None
