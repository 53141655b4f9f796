"""Runs a server for exactly as long as whoever started this script is alive.

    python watchdog.py SCRATCH_FOLDER PROGRAM ARGUMENT...

The owner holds our standard input. However it ends, even by SIGKILL, that pipe closes; we then stop the
server and delete its scratch folder. If the server ends first, the folder stays for the next one. The
server's log is passed to our standard output. This file is run by its path, and imports only the standard
library.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading

STOP_TIMEOUT_S = 5.0
TIMER_SLACK_NS = 2_000_000  # Go's runtime takes naps of 20 µs after each waking. Longer ones cost far less.
_PR_SET_PDEATHSIG, _PR_SET_TIMERSLACK = 1, 29


def _prepare_server() -> None:
    """It is to die with the watchdog, and its timers may be a little late."""
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(TIMER_SLACK_NS))


def _stop_when_orphaned(server: "subprocess.Popen[bytes]", orphaned: threading.Event) -> None:
    os.read(0, 1)
    orphaned.set()
    _stop(server)


def _stop(server: "subprocess.Popen[bytes]") -> None:
    server.terminate()
    try:
        server.wait(STOP_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        server.kill()


def main(scratch: str, *command: str) -> int:
    orphaned = threading.Event()
    try:
        server = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=_prepare_server if sys.platform == "linux" else None,
        )
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(
            signal.SIGTERM, lambda *_: threading.Thread(target=_stop, args=(server,), daemon=True).start()
        )
        threading.Thread(target=_stop_when_orphaned, args=(server, orphaned), daemon=True).start()
        for line in server.stdout or ():
            with contextlib.suppress(OSError):
                os.write(1, line)
        return server.wait()
    finally:
        if orphaned.is_set():
            shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
