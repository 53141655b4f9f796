"""Compiling the analysis while the service is already taking messages."""

import asyncio
import gc
import threading
from concurrent.futures import Future

from hrvstream import monitor
from hrvstream.engine import triage


class WarmUp:
    def __init__(self) -> None:
        self._is_done = False

    def is_done(self) -> bool:
        return self._is_done

    async def run(self) -> None:
        compiled: Future[None] = Future()
        compiled.set_running_or_notify_cancel()

        def compile_all() -> None:
            try:
                monitor.warm_up()
                triage.warm_up()
                compiled.set_result(None)
            except Exception as error:
                compiled.set_exception(error)

        gc.disable()  # It would walk NeuroKit2's imports again and again, and find nothing.
        try:
            # A daemon thread: a first compilation is slow, and Ctrl-C should not have to wait for it.
            threading.Thread(target=compile_all, daemon=True).start()
            await asyncio.wrap_future(compiled)
        finally:
            gc.freeze()  # Or it would still do so later, between two beats.
            gc.enable()
        self._is_done = True
