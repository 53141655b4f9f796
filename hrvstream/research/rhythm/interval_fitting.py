"""Fits the interval model.

The loss is the cross-entropy of each beat's class, and the error of the RMSSD that the model's verdicts would
give. A stream's state is carried from one piece of a scene to the next, but no gradient is.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from hrvstream.compiled.arrays import Singles
from hrvstream.errors import InputError
from hrvstream.monitor.rhythm import interval_model
from hrvstream.monitor.rhythm.interval_model import (
    AFTER_MISSED,
    CELLS,
    CLASSES,
    DESCRIPTORS,
    ECTOPIC,
    EMBEDDED,
    EXTRA,
    HIDDEN,
    JUDGED,
    NORMAL,
)
from hrvstream.recordings import list_records
from hrvstream.research.rhythm.interval_examples import UNJUDGED, Source, pieces
from hrvstream.research.rhythm.reference import read_labelled

FOLDER = Path(interval_model.__file__).with_name("weights")
SHARES = {"ltafdb": 0.28, "chf2db": 0.12, "incartdb": 0.26}
"""Of the scenes, in proportion. With half of svdb, mitdb and nsr2db added, the other half scored worse."""
STEPS, RATE = 3500, 0.008
BATCH, DECAY = 24, 0.05
RMSSD_WEIGHT = 1.0
TOLERATED = 0.1  # An error of the RMSSD beyond this counts less and less: the window is lost anyway.
LARGEST_WEIGHT = 5.0


class Model(nn.Module):
    """`interval_model.advance`, for many beats and streams at once."""

    def __init__(self, descriptors: Singles) -> None:
        super().__init__()
        self.mean = torch.from_numpy(descriptors.mean(axis=0))
        self.scale = torch.from_numpy(descriptors.std(axis=0) + 0.01)
        self.embed = nn.Linear(DESCRIPTORS, EMBEDDED)
        self.hidden = nn.Linear(EMBEDDED + CELLS, HIDDEN)
        self.output = nn.Linear(HIDDEN, JUDGED * CLASSES)
        self.lstm = nn.LSTM(EMBEDDED, CELLS, batch_first=True)

    def forward(self, descriptors: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        embedded = self.embed((descriptors - self.mean) / self.scale).relu()
        remembered, after = self.lstm(embedded, (state[:1], state[1:]))
        log_odds = self.output(self.hidden(torch.cat((embedded, remembered), 2)).relu())
        return log_odds.unflatten(2, (JUDGED, CLASSES)), torch.cat(after).detach()

    def weights(self) -> Singles:
        own = self.state_dict()
        first = own["embed.weight"] / self.scale
        gates = torch.cat((own["lstm.weight_ih_l0"], own["lstm.weight_hh_l0"]), 1)
        layers = (
            (first, own["embed.bias"] - first @ self.mean),
            (gates, own["lstm.bias_ih_l0"] + own["lstm.bias_hh_l0"]),
            (own["hidden.weight"], own["hidden.bias"]),
            (own["output.weight"], own["output.bias"]),
        )
        parts = [part.numpy().ravel() for matrix, biases in layers for part in (matrix.T, biases)]
        return np.concatenate(parts, dtype=np.float32)


def refit_intervals(physionet: Path, say: Callable[[str], None]) -> None:
    for database in SHARES:
        if not (physionet / database).is_dir():
            raise InputError(f"fitting needs the annotations of {database} in {str(physionet / database)!r}")
    say("Fitting the interval model")
    sources = [
        (database, Source.of(database, read_labelled(record)))
        for database in SHARES
        for record in list_records(str(physionet / database))
    ]
    np.save(FOLDER / "intervals.npy", fit(sources).weights())


def fit(sources: Sequence[tuple[str, Source]]) -> Model:
    """Each source comes with its database."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    databases, usable = zip(*(one for one in sources if len(one[1].starts)), strict=True)
    chances = np.array([SHARES[database] / databases.count(database) for database in databases])
    rng = np.random.default_rng((0, STEPS))
    sample, *streams = (pieces(usable, chances / chances.sum(), rng) for _ in range(BATCH + 1))
    model = Model(np.concatenate([next(sample).descriptors for _ in range(300)]))
    state = torch.zeros(2, BATCH, CELLS)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, STEPS, pct_start=0.1)
    for _ in range(STEPS):
        batch = [next(stream) for stream in streams]
        state[:, [piece.first for piece in batch]] = 0
        log_odds, state = model(torch.from_numpy(np.stack([piece.descriptors for piece in batch])), state)
        rr_ms = torch.from_numpy(np.stack([piece.rr_ms for piece in batch])).float()
        optimiser.zero_grad()
        _loss(log_odds, rr_ms, torch.from_numpy(np.stack([piece.classes for piece in batch]))).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return model


def _loss(log_odds: Tensor, rr_ms: Tensor, classes: Tensor) -> Tensor:
    """Each has a row for each stream, and a column for each interval."""
    log_odds = log_odds.permute(3, 2, 0, 1).contiguous()  # A softmax over four neighbours is slow.
    classes, logs = classes.permute(2, 0, 1), log_odds.log_softmax(0)
    squares, known = rr_ms.diff().square(), (classes != UNJUDGED).all(0)
    ends_well, starts_well = classes[0] == NORMAL, (classes[1] == NORMAL) | (classes[1] == AFTER_MISSED)
    truth = _mean_square(squares, (ends_well & starts_well & known)[:, :-1].float())

    # A beat counts for more the larger the steps that it would bring into the RMSSD.
    sizes = functional.pad(squares, (JUDGED, 1)) / truth[:, None]
    columns = rr_ms.shape[1]
    weights = 1 + (functional.max_pool1d(sizes, 2, 1) / 4).clamp(max=LARGEST_WEIGHT - 1)
    weights = torch.stack([weights[:, JUDGED - 1 - lag :][:, :columns] for lag in range(JUDGED)])
    entropy = -(logs.gather(0, classes.clamp(min=0)[None])[0] * weights * (classes != UNJUDGED)).mean()

    # The last word on each interval. It is drawn at random, since the live verdict can't hedge either.
    ends = logs[NORMAL, 1] - logs[ECTOPIC:, 1].logsumexp(0)
    starts = logs[NORMAL, 2].logaddexp(logs[AFTER_MISSED, 2]) - logs[ECTOPIC, 2].logaddexp(logs[EXTRA, 2])
    luck = torch.rand(len(ends), columns + 1).logit(1e-4) / 2
    taken = (2 * (ends + luck[:, 1:])).sigmoid() * (2 * (starts + luck[:, :-1])).sigmoid()
    errors = (_mean_square(squares, taken[:, 1:] * known[:, :-1]) / truth).log() / 2
    return entropy + RMSSD_WEIGHT * TOLERATED * (errors.abs() / TOLERATED).log1p().mean()


def _mean_square(squares: Tensor, nn_weights: Tensor) -> Tensor:
    """Of the steps between NN intervals. `nn_weights` is of all but the last interval."""
    pairs = nn_weights[:, 1:] * nn_weights[:, :-1]
    return ((pairs * squares[:, :-1]).sum(1) + 400) / (pairs.sum(1) + 1)
