"""The whole ward, put together from every worker's answers."""

import asyncio
import re
import time
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, TypeVar, cast

import msgspec
from msgspec import Raw

from hrvstream.errors import InputError
from hrvstream.monitor.alarm_table import ALARMS, SEVERITY
from hrvstream.runners.peers import Peers
from hrvstream.web.pacing import Pacer, Shared
from hrvstream.web.questions import (
    SUBJECT,
    Answer,
    Census,
    CommandResult,
    Entry,
    Item,
    OfStream,
    Patient,
    Question,
    Row,
    Summaries,
    Tiles,
    WhatCameOf,
)

ItemT = TypeVar("ItemT", bound=Item)

PAGE_TILES = 48
URGENT_SHOWN = 6
REMEMBER_S = 10.0  # An older census is no guide to who is missing.

# Estimates for the pacer, from benchmarks/web_page.py.
_REQUEST_S = 0.0005
_ROW_S = 0.000_003
_TILE_S = 0.000_2
_PATIENT_S = 0.0015
_OF_STREAM_S = 0.001

_WITHOUT_ALARM = ("unseen", "heartbeat_on_standby", "offline", "warming_up", "ok", "standby")
_RANKS = {name: rank for rank, name in enumerate((*ALARMS, *_WITHOUT_ALARM))}
_SEVERITIES: dict[str, str] = dict(SEVERITY.items())
_SEARCHED_AS: dict[str, str] = {
    name: f"{name} {one.severity} {one.abbreviation or ''}".lower() for name, one in ALARMS.items()
}

_encode = msgspec.json.Encoder().encode


@dataclass(frozen=True, slots=True)
class _Gathered(Generic[ItemT]):
    items: dict[str, ItemT]
    complete: bool
    troubles: list[str]


class Ward:
    """Each method gives a JSON body."""

    def __init__(self, peers: Peers, is_writable: bool = True) -> None:
        self._is_writable = is_writable
        self._peers = peers
        self._pacer = Pacer()
        self._bodies: Shared[bytes] = Shared()
        self._census: Shared[_Gathered[Row]] = Shared()
        self._last_rows: dict[str, Row] = {}
        self._last_rows_at = 0.0

    async def summaries(self) -> tuple[bytes, bool]:
        """`/api/streams`, and whether that is all of them."""
        found = await self._gather(Summaries(), Entry)
        return _encode([found.items[name].json for name in sorted(found.items)]), found.complete

    async def overview(self, search: str, page: int | None) -> bytes:
        """The counts and the worst alarms of the whole ward, and that page of the tiles that match."""
        return await self._bodies.get((search, page), lambda: self._overview(search, page))

    async def patient(self, question: Patient) -> bytes:
        return await self._bodies.get(question, lambda: self._patient(question))

    async def of_stream(self, question: OfStream) -> Raw:
        """Raises `InputError` if no worker has the stream."""
        await self._pacer.turn(_OF_STREAM_S)
        found = await self._gather(question, Entry)
        if entry := found.items.get(question.stream):
            return entry.json
        if found.complete:
            raise InputError("there is no such stream", "not_found")
        raise InputError("a worker did not answer", "unavailable")

    async def result(self, question: WhatCameOf) -> CommandResult | None:
        """It is not paced: no number of open pages may keep a change from being confirmed."""
        entry = (await self._gather(question, Entry)).items.get(question.stream)
        return msgspec.json.decode(entry.json, type=CommandResult) if entry else None

    async def _overview(self, search: str, page: int | None) -> bytes:
        await self._pacer.turn(_REQUEST_S)
        census = await self._census.get(None, self._take_census)
        rows = list(census.items.values())
        alarmed = [(row.stream, min(row.alarms, key=_rank_of_alarm)) for row in rows if row.alarms]
        urgent = [pair for pair in alarmed if _severity(pair[1]) == "critical"][:URGENT_SHOWN]
        sounding = (
            name for row in rows for name in row.alarms + row.fleeting if name not in row.acknowledged
        )
        body: dict[str, object] = {
            "streams": len(rows),
            "alarmed": Counter(_severity(name) for _, name in alarmed),
            "urgent": urgent,
            "names": {stream: name for stream, _ in urgent if (name := census.items[stream].display_name)},
            "sounding": Counter(_severity(name) for name in sounding),
            "unseen": sum(row.has_unseen for row in rows),
            "standby": sum(row.is_on_standby for row in rows),
            "writable": self._is_writable,
            "complete": census.complete,
            "troubles": census.troubles,
        }
        if page is not None:
            words = search.lower().split()
            matches = [row for row in rows if _matches(row, words)] if words else rows
            pages = max(1, -(-len(matches) // PAGE_TILES))
            page = min(page, pages - 1)
            names = tuple(row.stream for row in matches[page * PAGE_TILES : (page + 1) * PAGE_TILES])
            self._pacer.charge(len(names) * _TILE_S + len(words) * len(rows) * _ROW_S)
            await asyncio.sleep(0)  # Beats go between the two halves of the work.
            found = await self._gather(Tiles(names), Entry)
            tiles = [found.items[name].json if name in found.items else _missing(name) for name in names]
            body |= {"matches": len(matches), "page": page, "pages": pages, "tiles": tiles}
            body["complete"] = census.complete and found.complete
        return _encode(body)

    async def _patient(self, question: Patient) -> bytes:
        await self._pacer.turn(_PATIENT_S)
        found = await self._gather(question, Entry)
        entry = found.items.get(question.stream)
        return _encode(
            {"patient": entry and entry.json, "complete": found.complete, "writable": self._is_writable}
        )

    async def _take_census(self) -> _Gathered[Row]:
        found = await self._gather(Census(), Row)
        self._pacer.charge(len(found.items) * _ROW_S)
        # While their worker is silent, streams keep their places, and their tiles say that they are missing.
        keep = not found.complete and time.monotonic() - self._last_rows_at < REMEMBER_S
        rows = self._last_rows | found.items if keep else found.items
        self._last_rows, self._last_rows_at = rows, time.monotonic()
        ranked = sorted(rows.values(), key=lambda row: (_rank(row), _in_counting_order(row.stream)))
        return _Gathered({row.stream: row for row in ranked}, found.complete, found.troubles)

    async def _gather(self, question: Question, kind: type[ItemT]) -> _Gathered[ItemT]:
        parts, complete = await self._peers.ask(SUBJECT, _encode(question))
        items: dict[str, ItemT] = {}
        troubles: set[str] = set()
        for part in parts:
            try:
                answer: Answer[ItemT] = msgspec.json.decode(part, type=cast(Any, Answer)[kind])
            except msgspec.DecodeError:  # From a worker of another release.
                complete = False
                continue
            troubles.update(filter(None, (answer.trouble, answer.log_trouble)))
            for item in answer.items:
                if item.stream not in items or item.age_s < items[item.stream].age_s:
                    items[item.stream] = item
        return _Gathered(items, complete, sorted(troubles))


def _missing(stream: str) -> dict[str, object]:
    return {"stream": stream, "missing": True}


def _severity(name: str) -> str:
    """An alarm that only a later release knows is taken for the worst."""
    return _SEVERITIES.get(name, "critical")


def _rank_of_alarm(name: str) -> int:
    return _RANKS.get(name, 0)


def _rank(row: Row) -> int:
    if row.alarms:
        return min(map(_rank_of_alarm, row.alarms))
    if row.has_unseen:
        return _RANKS["unseen"]
    if row.is_on_standby:
        return _RANKS["heartbeat_on_standby" if row.has_heartbeat_on_standby else "standby"]
    return _RANKS[row.state]


@lru_cache(maxsize=16_384)
def _in_counting_order(stream: str) -> str:
    """bed-2 comes before bed-10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), stream.lower())


def _matches(row: Row, words: list[str]) -> bool:
    text = " ".join([row.stream.lower(), row.state, *(_SEARCHED_AS.get(name, name) for name in row.alarms)])
    text += " monitoring" * (row.state == "ok") + " unseen" * row.has_unseen + " standby" * row.is_on_standby
    text += f" {row.display_name.lower()}" if row.display_name else ""
    return all(word in text for word in words)
