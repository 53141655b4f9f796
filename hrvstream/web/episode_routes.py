"""/api/alarms: the alarm log. Any worker answers for the whole ward, from its own index and the store."""

import asyncio
import importlib
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import Annotated, Literal, get_args

import msgspec
from aiohttp import web
from msgspec import UNSET, Struct, UnsetType

from hrvstream.engine.alarm_log.episodes import MAX_NOTE_CHARS, Episode
from hrvstream.engine.alarm_log.log import AlarmLog
from hrvstream.engine.alarm_log.strips import EcgStrip, RrStrip, lay_out
from hrvstream.errors import InputError
from hrvstream.monitor.alarm_table import ALARMS, Severity
from hrvstream.monitor.chunks import check_stream_id
from hrvstream.web.api import answer, read_body
from hrvstream.web.pacing import Pacer

DEFAULT_LIMIT, MAX_LIMIT = 100, 10_000
LOAD_PATIENCE_S = 5.0
DELETE_PATIENCE_S = 20.0
STRIP_FOLLOWS_S = 0.5  # Another worker stores an episode first, and its strip a moment later.
LONGEST_GROWTH_S = 300.0

_REQUEST_S = 0.0003  # An estimate for the pacer, which is then charged with what the work took.
_log = logging.getLogger(__name__)


class _Acknowledgement(Struct, forbid_unknown_fields=True):
    note: Annotated[str, msgspec.Meta(max_length=MAX_NOTE_CHARS)] | UnsetType | None = UNSET
    verdict: bool | Literal["true", "false"] | UnsetType | None = UNSET


class EpisodeRoutes:
    def __init__(self, log: AlarmLog, why_unready: Callable[[], str | None]) -> None:
        self._why_unready = why_unready
        self._log = log
        self._index = log.index
        self._pacer = Pacer()
        self._one_download = asyncio.Lock()

    def add_to(self, router: web.UrlDispatcher) -> None:
        router.add_get("/api/alarms", self._list)
        router.add_delete("/api/alarms", self._delete)
        router.add_get("/api/alarms/verdicts", self._verdicts)
        router.add_get("/api/alarms/{id}", self._one)
        router.add_get("/api/alarms/{id}/ecg", self._ecg)
        router.add_get("/api/alarms/{id}/{format:edf|wfdb}", self._download)
        router.add_get("/api/alarms/{id}/case", self._case)
        router.add_post("/api/alarms/{id}/acknowledge", self._acknowledge)

    async def _list(self, request: web.Request) -> web.Response:
        limit = _number(request, "limit", DEFAULT_LIMIT)
        if limit < 0 or limit % 1:
            raise InputError("limit must be a whole number", "bad_request")
        await self._log.until_loaded(LOAD_PATIENCE_S)
        await self._pacer.turn(_REQUEST_S)
        with self._pacer.charged():
            page = islice(self._matching(request), int(min(limit, MAX_LIMIT)))
            return answer([self._shown(episode) for episode in page], self._log.is_whole)

    async def _verdicts(self, request: web.Request) -> web.Response:
        await self._log.until_loaded(LOAD_PATIENCE_S)
        await self._pacer.turn(_REQUEST_S)
        with self._pacer.charged():
            reviews = self._index.reviews
            counts = Counter(
                (one.name, reviews[one.id].verdict if one.id in reviews else UNSET)
                for one in self._matching(request)
            )
        rows = []
        for name in ALARMS:
            true, false, unjudged, unseen = (counts[name, verdict] for verdict in (True, False, None, UNSET))
            if episodes := true + false + unjudged + unseen:
                rate = false / (true + false) if true + false else None
                counted = {
                    "episodes": episodes,
                    "acknowledged": episodes - unseen,
                    "true": true,
                    "false": false,
                }
                rows.append({"name": name, **counted, "false_rate": rate})
        return answer(rows, self._log.is_whole)

    async def _one(self, request: web.Request) -> web.Response:
        return answer(self._shown(await self._find(request)), self._log.is_whole)

    async def _ecg(self, request: web.Request) -> web.Response:
        strip, is_complete = await self._strip(await self._find(request))
        message = await self._leads_message(strip) if isinstance(strip, EcgStrip) else _rr_message(strip)
        beats = [{"t": t, "kind": kind} for t, kind in strip.beats]
        return answer(message | {"beats": beats, "complete": is_complete})

    async def _leads_message(self, strip: EcgStrip) -> dict[str, object]:
        """A lead at a time, with beats in between. JSON has null for NaN."""
        leads = {}
        for name, samples in strip.leads.items():
            with self._pacer.charged():
                leads[name] = msgspec.Raw(msgspec.json.encode(samples.tolist()))
            await asyncio.sleep(0)
        return {"t": strip.t, "fs": strip.fs_hz, "unit": strip.unit, "leads": leads}

    async def _download(self, request: web.Request) -> web.Response:
        episode = await self._find(request)
        strip, _ = await self._strip(episode)
        async with self._one_download:
            name, body = await asyncio.to_thread(_as_file, request.match_info["format"], episode, strip)
        return _attachment(name, body)

    async def _case(self, request: web.Request) -> web.Response:
        episode = await self._find(request)
        strip, is_complete = await self._strip(episode)
        if self._why_unready() == "starting":  # To analyse anything would be to wait for the compiler.
            raise InputError("the service is starting; try again in a moment", "unavailable")
        async with self._one_download:
            cases = await asyncio.to_thread(importlib.import_module, "hrvstream.web.case_download")
            rehearsed = await cases.rehearse(episode, strip, is_complete)
            verdict = review.verdict if (review := self._index.reviews.get(episode.id)) else None
            return _attachment(*await asyncio.to_thread(cases.as_case, rehearsed, verdict))

    async def _acknowledge(self, request: web.Request) -> web.Response:
        said, episode = await read_body(request, _Acknowledgement), await self._find(request)
        verdict = said.verdict == "true" if isinstance(said.verdict, str) else said.verdict
        self._log.acknowledge(episode, "" if said.note is None else said.note, verdict)
        is_stored = await self._log.until_written()
        return answer(self._shown(self._index.episodes.get(episode.id, episode)), is_stored)

    async def _delete(self, request: web.Request) -> web.Response:
        if request.query.keys() != {"stream"}:
            raise InputError("name the stream, as in ?stream=bed-1, and no other filter", "bad_request")
        stream = check_stream_id(request.query["stream"])
        if not await self._log.until_loaded(LOAD_PATIENCE_S):
            raise InputError(self._log.trouble or "the alarm log is still being read", "unavailable")
        deleted = await self._log.delete(stream)
        _log.info("Stream %s: %d episodes deleted from the alarm log.", stream, deleted)
        return answer({"deleted": deleted}, await self._log.until_written(DELETE_PATIENCE_S))

    async def _find(self, request: web.Request) -> Episode:
        is_loaded = await self._log.until_loaded(LOAD_PATIENCE_S)
        if episode := self._index.episodes.get(request.match_info["id"]):
            return episode
        if not is_loaded:
            raise InputError(self._log.trouble or "the alarm log is still being read", "unavailable")
        raise InputError("there is no such episode; it may have expired, or been deleted", "not_found")

    async def _strip(self, episode: Episode) -> tuple[EcgStrip | RrStrip, bool]:
        await self._pacer.turn(_REQUEST_S)
        stored = await self._log.strip(episode.id)
        if stored is None and not episode.strip_bytes:
            await asyncio.sleep(STRIP_FOLLOWS_S)
            stored = await self._log.strip(episode.id)
        with self._pacer.charged():
            strip = lay_out(stored.excerpt, episode.raised) if stored else None
        if stored is None or strip is None:
            raise InputError("no signal was recorded around this alarm", "not_found")
        # If its stream was lost before the strip had ended, nothing will ever finish it.
        is_left = episode.cleared is not None and time.time() - episode.logged_t > LONGEST_GROWTH_S
        return strip, stored.is_complete or is_left

    def _matching(self, request: web.Request) -> Iterator[Episode]:
        query, reviews = request.query, self._index.reviews
        name, severity = _choice(request, "name", ALARMS), _choice(request, "severity", get_args(Severity))
        unacknowledged, discharged = (
            _choice(request, flag, ("true", "false")) for flag in ("unacknowledged", "discharged")
        )
        before = self._index.episodes.get(query.get("before", ""))
        if query.get("before") and not before:
            raise InputError("before must be the id of an episode that is still kept", "not_found")
        since_t = _number(request, "since", -math.inf)
        return (
            one
            for one in self._index.newest_first(query.get("stream") or None, since_t, before)
            if (not name or one.name == name)
            and (not severity or one.severity == severity)
            and not (unacknowledged == "true" and one.id in reviews)
            and (not discharged or (one.discharged is not None) == (discharged == "true"))
        )

    def _shown(self, episode: Episode) -> dict[str, object]:
        review = self._index.reviews.get(episode.id)
        return {
            "id": episode.id,
            "stream": episode.stream,
            "name": episode.name,
            "severity": episode.severity,
            "message": episode.message,
            "onset": episode.onset,
            "raised": episode.raised,
            "cleared": episode.cleared,
            "acknowledged": review.acknowledged if review else None,
            "note": review.note if review else "",
            "verdict": review.verdict if review else None,
            "display_name": episode.display_name,
            "discharged": episode.discharged,
        }


def _rr_message(strip: RrStrip) -> dict[str, object]:
    last_t, last_ms = strip.runs[-1]
    rr_ms = [one for _, run_ms in strip.runs for one in (None, *run_ms.tolist())][1:]
    return {"t": round(last_t + float(last_ms.sum()) / 1000, 6), "rr_ms": rr_ms}


def _attachment(name: str, body: bytes) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    kind = "application/zip" if name.endswith(".zip") else "application/octet-stream"
    return web.Response(body=body, content_type=kind, headers=headers)


def _as_file(kind: str, episode: Episode, strip: EcgStrip | RrStrip) -> tuple[str, bytes]:
    from hrvstream.web import downloads  # With the file libraries, which a service rarely needs.

    return downloads.as_edf(episode, strip) if kind == "edf" else downloads.as_wfdb(episode, strip)


def _choice(request: web.Request, name: str, choices: Collection[str]) -> str:
    if (value := request.query.get(name, "")) and value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}", "bad_request")
    return value


def _number(request: web.Request, name: str, default: float) -> float:
    if not (text := request.query.get(name)):
        return default
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    hint = " of Unix seconds" * (name == "since")
    raise InputError(f"{name} must be a number{hint}", "bad_request")
