"""The whole service, put together."""

import asyncio
import logging
import os
import re
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from msgspec.structs import replace

from hrvstream.app import http
from hrvstream.app.embedded_broker import EmbeddedBroker
from hrvstream.app.metrics import Metrics
from hrvstream.app.rehearsals import Rehearsals
from hrvstream.app.warm_up import WarmUp
from hrvstream.app.workers import OtherWorkers, Role
from hrvstream.config import Settings
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.lifetime import ROUND_S, background, doze
from hrvstream.net import tls
from hrvstream.net.mqtt import Endpoint
from hrvstream.runners.broker import BrokerRunner
from hrvstream.runners.cluster.connection import Access, NatsConnection
from hrvstream.runners.cluster.worker import Worker
from hrvstream.runners.data_dir import DataDir, exclusive
from hrvstream.runners.runner import Runner
from hrvstream.web.answers import Answerer
from hrvstream.web.questions import SUBJECT

READINESS_LOG_S = 0.5
NO_INPUT_S = 10.0

_log = logging.getLogger(__name__)


class Service:
    """A runner, with its readiness and metrics. `running` makes one."""

    url: str
    """Of the HTTP server."""

    def __init__(
        self, runner: Runner, warm_up: WarmUp, worker: int | None = None, others: OtherWorkers | None = None
    ) -> None:
        self.runner = runner
        self.engine = runner.engine
        self.metrics = Metrics(runner, lambda: not self.unready(), worker, others.scrapes if others else None)
        self._warm_up = warm_up
        self._others = others
        self._rehearsals = Rehearsals(self.engine, runner.session.engine_id, self.unready)
        self.engine.admission.on_check_opening = self._rehearsals.receive_opening
        runner.session.on_check_request = self._rehearsals.receive_request
        # Each worker answers for its own streams, whichever of them serves the page.
        runner.peers.answer(SUBJECT, Answerer(self.engine, self.unready).answer)

    def unready(self) -> str | None:
        """Why `/readyz` fails, if it does."""
        if not self._warm_up.is_done():
            return "starting"
        return self.runner.why_unready() or (self._others.why_unready if self._others else None)

    async def until_ready(self) -> None:
        while self.unready():  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self.runner.start()
        async with AsyncExitStack() as stack:
            if self._others:
                await stack.enter_async_context(self._others.running())
            stack.push_async_callback(self._close)
            async with background(
                *self.runner.jobs(),
                self._analyse(),
                self._log_readiness(),
                self._warn_of_no_input(),
                self._rehearsals.run(),
            ):
                yield

    async def _log_readiness(self) -> None:
        logged = None
        while True:
            await doze(READINESS_LOG_S)
            reason = self.unready()
            kind = reason and re.sub(r"\d+", "", reason)  # A figure that changes is no new cause.
            if kind != logged and reason != "starting":
                logged = kind
                if reason:
                    _log.warning("Not ready: %s.", reason)
                else:
                    _log.info("Ready again.")

    async def _warn_of_no_input(self) -> None:
        """A broker that denies the engine its input looks just like an empty ward."""
        await self.until_ready()
        await asyncio.sleep(NO_INPUT_S)
        if not self.engine.admission.messages and self.runner.peers.is_alone:
            _log.warning(
                "No input has arrived on %s. If devices are sending, check their topics, the prefix setting, "
                "and that the broker's access list lets them write there and the engine read.",
                ", ".join(self.engine.admission.router.topics),
            )

    async def _analyse(self) -> None:
        # Messages are already being queued, here or in the log, so none is lost to these seconds.
        await self._warm_up.run()
        await self.runner.analyse()

    async def _close(self) -> None:
        if self._others:
            self._others.ask_to_stop()
        await self.runner.close()


@asynccontextmanager
async def running(settings: Settings, role: Role | None = None) -> AsyncIterator[Service]:
    """The service runs for the length of the block, and then stops cleanly. `role` is a further worker's."""
    settings.web.check_exposure(settings.http, "web")
    async with AsyncExitStack() as stack:
        if settings.broker and not settings.nats:
            service = _on_broker(settings, stack)
        else:
            service = await _on_nats(settings, role, stack)
        if role is None:
            runner = service.runner
            app = http.make_app(
                settings.web,
                runner.peers,
                service.metrics,
                service.unready,
                runner.engine.alarm_log,
                runner.submit,
            )
            service.url = await stack.enter_async_context(http.listening(app, settings.http, settings.web))
        async with service.running():
            yield service


def _on_broker(settings: Settings, stack: AsyncExitStack) -> Service:
    assert settings.broker
    if settings.workers > 1:
        raise InputError("several workers need NATS: give --nats, or leave out --broker", "bad_setting")
    endpoint = Endpoint.from_settings(settings.broker, settings.mqtt)
    engine_id, folder, warm_up = settings.engine_id or _default_id(settings), None, WarmUp(settings)
    if settings.data_dir:
        stack.enter_context(exclusive(settings.data_dir))
        folder = DataDir(settings.data_dir)
        try:
            engine_id = settings.engine_id or folder.remembered_id(engine_id)
        except OSError as error:
            raise HrvstreamError(f"cannot use the data folder {folder.root}: {tls.describe(error)}") from None
    return Service(BrokerRunner(settings, endpoint, engine_id, folder, warm_up.is_done), warm_up)


async def _on_nats(settings: Settings, role: Role | None, stack: AsyncExitStack) -> Service:
    engine_id = settings.engine_id or _default_id(settings)
    if settings.nats:
        access = Access.from_settings(settings.nats, settings.broker, settings.mqtt)
        if settings.data_dir and role is None:
            _log.info("%s is not used: with --nats, the cluster keeps everything.", settings.data_dir)
    else:
        if settings.embedded.ca_file and not settings.mqtt.cert_file:
            raise InputError("with embedded.ca_file, the engine needs its own mqtt.cert_file", "bad_setting")
        broker = EmbeddedBroker(settings, cores=settings.workers)
        if role is None:
            await stack.enter_async_context(broker)
            await stack.enter_async_context(background(broker.supervise()))
            settings = broker.settings_in_force()
        access = broker.access
    connection = await stack.enter_async_context(NatsConnection(access, settings.prefix, ROUND_S))
    is_last = not (settings.nats or settings.data_dir or settings.workers > 1)
    own_id, warm_up = f"{engine_id}-{role.index}" if role else engine_id, WarmUp(settings)
    worker = Worker(settings, connection, own_id, warm_up.is_done, is_last)
    if role:
        service = Service(worker, warm_up, role.index)
        role.report(worker.peers, service.metrics, service.unready)
        return service
    if settings.workers == 1:
        return Service(worker, warm_up)
    others = OtherWorkers(replace(settings, engine_id=engine_id[:60]), secrets.token_hex(4), worker.peers)
    return Service(worker, warm_up, 0, others)


def _default_id(settings: Settings) -> str:
    """The same after a restart, and different for two engines on one machine."""
    host = re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname())[-50:]
    return f"{host}-{settings.http.port or f'pid{os.getpid()}'}"
