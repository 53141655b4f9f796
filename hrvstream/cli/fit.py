"""`hrvstream fit`: refits the beat network and the classifiers of beat kinds."""

import importlib.util
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from hrvstream.errors import HrvstreamError, InputError

_FOLDER_HELP = (
    "The folder that holds mitdb/, svdb/ and the other databases that docs/evidence/model.md lists."
)
_STEPS_HELP = (
    "Batches for each of the three networks. With 0 they are kept, and only the classifiers are fitted."
)
_RESUME_HELP = "Carry on gently from the present networks, instead of starting from nothing."
_RHYTHM_HELP = "Instead, refit the interval model, and how an ECG's signs of AF are weighed."


def fit(
    physionet: Annotated[Path, typer.Argument(metavar="FOLDER", help=_FOLDER_HELP, show_default=False)],
    steps: Annotated[int, typer.Option(min=0, metavar="N", help=_STEPS_HELP)] = 30_000,
    rhythm: Annotated[bool, typer.Option("--rhythm", help=_RHYTHM_HELP)] = False,
    resume: Annotated[bool, typer.Option("--resume", help=_RESUME_HELP)] = False,
) -> None:
    """Refit the beat network, and replace the weights in this installation."""
    if not physionet.is_dir():
        raise InputError(f"there is no folder {str(physionet)!r}")
    if not importlib.util.find_spec("torch"):
        raise HrvstreamError("fitting needs PyTorch: pip install '.[fit]'")

    from hrvstream.research.beats import refit
    from hrvstream.research.rhythm import interval_fitting, waveform_fitting

    def say(text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    folder = interval_fitting.FOLDER if rhythm else refit.FOLDER
    if not os.access(folder, os.W_OK):
        raise HrvstreamError(f"cannot write the weights to {str(folder)!r}")
    if rhythm:
        interval_fitting.refit_intervals(physionet, say)
        waveform_fitting.refit_waveform(physionet, say)
    else:
        refit.refit(physionet, steps, say, resume)
    print(f"The new weights are in {folder}")
