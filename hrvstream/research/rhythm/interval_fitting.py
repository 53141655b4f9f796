"""Fits the interval model: once for each half of the subjects that are scored, and once on all."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import torch

from hrvstream.ecg.network import SHIPPED
from hrvstream.ecg.perceptron import Layers
from hrvstream.errors import InputError
from hrvstream.monitor.rhythm import interval_model
from hrvstream.monitor.rhythm.interval_model import CLASSES, JUDGED
from hrvstream.recordings import list_records
from hrvstream.research.beats.classifiers import save
from hrvstream.research.beats.halves import HALVES
from hrvstream.research.rhythm.held_out import interval_half
from hrvstream.research.rhythm.interval_examples import IntervalExamples, interval_examples
from hrvstream.research.rhythm.reference import read_labelled

FOLDER = Path(interval_model.__file__).with_name("weights")
# For each record. The beats of the long recordings were labelled by machine, and only then reviewed.
SCENES = {"ltafdb": 40, "nsr2db": 25, "chf2db": 30, "incartdb": 15, "mitdb": 45, "svdb": 100}
HIDDEN = (64, 32)
STEPS, BATCH, DECAY = 10_000, 512, 0.05


def refit_intervals(physionet: Path, say: Callable[[str], None]) -> None:
    examples = []
    for database, scenes in SCENES.items():
        if not (physionet / database).is_dir():
            raise InputError(f"fitting needs the annotations of {database} in {str(physionet / database)!r}")
        for record in map(read_labelled, list_records(str(physionet / database))):
            examples.append((interval_half(database, record.name), interval_examples(record, scenes)))
    for name in (*HALVES, SHIPPED):
        say(f"Fitting the interval model {name!r}")
        own = (part for half, part in examples if name == SHIPPED or half in (name, None))
        save(fit(own), FOLDER / f"intervals-{name}.npz")


def fit(parts: Iterable[IntervalExamples], steps: int = STEPS) -> Layers:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    values, classes = map(np.concatenate, zip(*((p.descriptors, p.classes) for p in parts), strict=True))
    mean, scale = values[::10].mean(axis=0), values[::10].std(axis=0) + 0.01
    inputs, labels = torch.from_numpy((values - mean) / scale), torch.from_numpy(classes)
    sizes = (len(mean), *HIDDEN, JUDGED * CLASSES)
    first, second, last = (torch.nn.Linear(*sizes[k : k + 2]) for k in range(3))
    model = torch.nn.Sequential(first, torch.nn.ReLU(), second, torch.nn.ReLU(), last)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.006, steps, pct_start=0.1)
    for rows in torch.randint(len(inputs), (steps, BATCH)):
        log_odds = model(inputs[rows]).view(BATCH, JUDGED, CLASSES).transpose(1, 2)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(log_odds, labels[rows]).backward()
        optimiser.step()
        schedule.step()
    into, hidden, out = (
        np.vstack((part.weight.detach().numpy().T, part.bias.detach().numpy())).astype(np.float64)
        for part in (first, second, last)
    )
    into[:-1] /= scale[:, None]
    into[-1] -= mean @ into[:-1]
    return into, hidden, out
