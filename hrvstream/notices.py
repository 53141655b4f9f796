"""What a command says in passing, such as that it is compiling."""

import contextlib
import logging
import sys
from collections.abc import Callable


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar replaces it, to keep lines above itself.
        with contextlib.suppress(OSError):
            print(f"hrvstream: {self.format(record)}", file=sys.stderr, flush=True)


def print_notices(is_first: Callable[[], bool] = lambda: True) -> None:
    """As plain lines, until the command starts a log. With `is_first`, only one of several processes does."""
    logging.basicConfig(format="%(message)s", handlers=[_StandardError()])
    compiling = logging.getLogger("hrvstream.compiled.kernel_cache")
    compiling.setLevel(logging.INFO)
    compiling.addFilter(lambda _record: is_first())
