"""`hrvstream fit`: refits the beat network and the classifiers of beat kinds."""

import importlib.util
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from hrvstream.errors import HrvstreamError, InputError

_FOLDER_HELP = "The folder that holds mitdb/, svdb/ and the other databases that docs/model.md lists."
_STEPS_HELP = (
    "Batches for each of the three networks. With 0 they are kept, and only the classifiers are fitted."
)


def fit(
    physionet: Annotated[Path, typer.Argument(metavar="FOLDER", help=_FOLDER_HELP, show_default=False)],
    steps: Annotated[int, typer.Option(min=0, metavar="N", help=_STEPS_HELP)] = 30_000,
) -> None:
    """Refit the beat network, and replace the weights in this installation."""
    if not physionet.is_dir():
        raise InputError(f"there is no folder {str(physionet)!r}")
    if not importlib.util.find_spec("torch"):
        raise HrvstreamError("fitting needs PyTorch: pip install '.[fit]'")

    from hrvstream.research.beats.refit import FOLDER, refit

    if not os.access(FOLDER, os.W_OK):
        raise HrvstreamError(f"cannot write the weights to {str(FOLDER)!r}")
    refit(physionet, steps, lambda text: print(text, file=sys.stderr, flush=True))
    print(f"The new weights are in {FOLDER}")
