"""The whole service, put together."""

import asyncio
import gc
import logging
import os
import re
import secrets
import socket
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager

from msgspec.structs import replace

from hrvstream.app import http
from hrvstream.app.embedded_broker import EmbeddedBroker
from hrvstream.app.metrics import Metrics
from hrvstream.app.workers import Others, Role
from hrvstream.config import Settings
from hrvstream.engine import triage
from hrvstream.engine.engine import Engine
from hrvstream.errors import HrvstreamError, InputError
from hrvstream.lifetime import background
from hrvstream.monitor import warm_up
from hrvstream.net import tls
from hrvstream.net.mqtt import Endpoint
from hrvstream.runners.bridge import Bridge
from hrvstream.runners.cluster.connection import Access, Connection
from hrvstream.runners.cluster.worker import Worker
from hrvstream.runners.data_dir import DataDir, exclusive
from hrvstream.runners.durable import DurableBridge
from hrvstream.runners.peers import Peers
from hrvstream.web.answers import Answerer
from hrvstream.web.questions import SUBJECT

_log = logging.getLogger(__name__)


class Service:
    url: str
    """Of the HTTP server."""

    def __init__(self, bridge: Bridge) -> None:
        self.bridge = bridge
        self.engine = bridge.engine
        self.settings = bridge.engine.settings
        self.peers = bridge.peers if isinstance(bridge, Worker) else Peers()
        self.metrics = Metrics(bridge, lambda: not self.unready())
        self.others: Others | None = None
        self.engine.admission.is_compiled = False

    def unready(self) -> str | None:
        """Why `/readyz` fails, if it does."""
        if not self.engine.admission.is_compiled:
            return "starting"
        return self.bridge.unready() or (self.others.unready if self.others else None)

    async def until_ready(self) -> None:
        while self.unready():  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async def log_readiness(self) -> None:
        await self.until_ready()
        was_ready = True
        while True:
            await asyncio.sleep(1.0)
            if (reason := self.unready()) and was_ready:
                _log.warning("Not ready: %s.", reason)
            elif not (reason or was_ready):
                _log.info("Ready again.")
            was_ready = not reason

    async def analyse(self) -> None:
        # Messages are already being queued, here or in the log, so none is lost to these seconds.
        gc.disable()  # It would walk NeuroKit2's imports again and again, and find nothing.
        try:
            await asyncio.wrap_future(_start_warm_up())
        finally:
            gc.freeze()  # Or it would still do so later, between two beats.
            gc.enable()
        self.engine.admission.is_compiled = True
        await self.bridge.analyse()

    async def close(self) -> None:
        if self.others:
            self.others.ask_to_stop()
        await self.bridge.close(self.engine.admission.is_compiled)


@asynccontextmanager
async def running(settings: Settings, role: Role | None = None) -> AsyncIterator[Service]:
    """The service runs for the length of the block, and then stops cleanly. `role` is a further worker's."""
    settings.web.check_exposure(settings.http, "web")
    async with AsyncExitStack() as stack:
        if settings.broker and not settings.nats:
            service = Service(_on_broker(settings, stack))
        else:
            service = await _on_nats(settings, role, stack)
        # Each worker answers for its own streams, whichever of them serves the page.
        service.peers.answer(SUBJECT, Answerer(service.engine, service.unready).answer)
        if role is None:
            app = http.make_app(settings.web, service.peers, service.metrics, service.unready)
            listening = http.listening(app, settings.http, settings.web)
            service.url = await stack.enter_async_context(listening)
        await service.bridge.start()
        if service.others:
            await stack.enter_async_context(service.others.running())
        stack.push_async_callback(service.close)
        async with background(*service.bridge.jobs(), service.analyse(), service.log_readiness()):
            yield service


def _on_broker(settings: Settings, stack: AsyncExitStack) -> Bridge:
    assert settings.broker
    if settings.workers > 1:
        raise InputError("several workers need NATS: give --nats, or leave out --broker", "bad_setting")
    endpoint = Endpoint.from_settings(settings.broker, settings.mqtt)
    if settings.data_dir is None:
        return Bridge(Engine(settings), endpoint, settings.engine_id or _default_id(settings))
    stack.enter_context(exclusive(settings.data_dir))
    folder = DataDir(settings.data_dir)
    try:
        engine_id = settings.engine_id or folder.remembered_id(_default_id(settings))
    except OSError as error:
        raise HrvstreamError(f"cannot use the data folder {folder.root}: {tls.describe(error)}") from None
    return DurableBridge(Engine(settings), endpoint, engine_id, folder)


async def _on_nats(settings: Settings, role: Role | None, stack: AsyncExitStack) -> Service:
    engine_id = settings.engine_id or _default_id(settings)
    if settings.nats:
        access = Access.from_settings(settings.nats, settings.broker, settings.mqtt)
        if settings.data_dir and role is None:
            _log.info("%s is not used: with --nats, the cluster keeps everything.", settings.data_dir)
    else:
        if settings.embedded.ca_file and not settings.mqtt.cert_file:
            raise InputError("with embedded.ca_file, the engine needs its own mqtt.cert_file", "bad_setting")
        broker = EmbeddedBroker(settings)
        if role is None:
            await stack.enter_async_context(broker)
            await stack.enter_async_context(background(broker.supervise()))
            settings = broker.settings_in_force()
        access = broker.access
    connection = await stack.enter_async_context(Connection(access, settings.prefix))
    is_last = not (settings.nats or settings.data_dir or settings.workers > 1)
    worker = Worker(Engine(settings), connection, f"{engine_id}-{role.index}" if role else engine_id, is_last)
    service = Service(worker)
    if role:
        role.report(worker.peers, service.metrics, service.unready)
        service.metrics.worker = role.index
    elif settings.workers > 1:
        service.others = Others(
            replace(settings, engine_id=engine_id[:60]), secrets.token_hex(4), worker.peers
        )
        service.metrics.worker, service.metrics.others = 0, service.others.scrapes
    return service


def _default_id(settings: Settings) -> str:
    """The same after a restart, and different for two engines on one machine."""
    host = re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname())[-50:]
    return f"{host}-{settings.http.port or f'pid{os.getpid()}'}"


def _start_warm_up() -> Future[None]:
    """On a daemon thread: a first compilation is slow, and Ctrl-C should not have to wait for it."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            warm_up()
            triage.warm_up()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return done
