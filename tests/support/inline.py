"""The service on a thread of the test's own process, which saves the seconds that a new one needs."""

import asyncio
import threading
from concurrent.futures import Future

from hrvstream.app.service import running
from hrvstream.config import Settings, convert
from tests.support.brokers import DEADLINE_S, Serve


class Inline(Serve):
    """Entering raises whatever stops the service from becoming ready."""

    def __init__(self, **settings):
        self._settings = convert({"http": 0} | settings, Settings, "test")
        self._stopping = False

    def __enter__(self):
        self._ready, self._ended = Future(), Future()
        self._stopping = False
        threading.Thread(target=self._run, daemon=True).start()
        self.http_url = self._ready.result(DEADLINE_S)
        return self

    def __exit__(self, *exception):
        self._stopping = True
        self._ended.result(DEADLINE_S)

    def _run(self):
        try:
            self._ended.set_result(asyncio.run(self._serve()))
        except Exception as error:
            (self._ended if self._ready.done() else self._ready).set_exception(error)

    async def _serve(self):
        async with running(self._settings) as service:
            while (reason := service.unready()) and not reason.startswith("overloaded"):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
            self._ready.set_result(service.url)
            while not self._stopping:  # noqa: ASYNC110
                await asyncio.sleep(0.02)
