"""The program of each further worker of `serve --workers N`.

It reads its settings from standard input, and stops when that closes, as it does however the first one ends.
"""

import logging
import os
import pickle
import signal
import sys
import threading

from hrvstream.app.service import running
from hrvstream.errors import HrvstreamError
from hrvstream.lifetime import forever, run_until_stopped, start_logging

_log = logging.getLogger("hrvstream.app.worker_process")


def main() -> None:
    settings, role = pickle.load(sys.stdin.buffer)
    start_logging(settings.log_level, origin=f"worker {role.index}: ")

    def stop_when_orphaned() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    async def run() -> None:
        threading.Thread(target=stop_when_orphaned, daemon=True).start()
        async with running(settings, role):
            await forever()

    try:
        run_until_stopped(run())
    except HrvstreamError as error:
        _log.error("%s", error)
        sys.exit(1)


if __name__ == "__main__":
    main()
