"""Fits the beat network with PyTorch. `hrvstream.ecg.network` runs the result without it."""

import copy
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from hrvstream.compiled.arrays import Singles
from hrvstream.ecg.model import NetworkArrays
from hrvstream.ecg.network import CHANNELS, DILATIONS, FRAME, LAG, STEM_SAMPLES, WIDTH, Output, prepare_signal
from hrvstream.ecg.trace import FS_HZ, HOP
from hrvstream.research.beats.batches import Batch, Batches
from hrvstream.research.beats.excerpts import read
from hrvstream.research.beats.labelled import ANY_KIND, SUPRAVENTRICULAR, VENTRICULAR, Labelled, Track
from hrvstream.research.beats.teaching import UNLABELLED, teach

BATCH = 16
LAYER_RATE, OTHER_RATE = 0.004, 0.003
WEIGHT_DECAY = 0.02
WARM_STEPS, COOLING_SHARE = 200, 0.6
GENTLE_PACE = 0.25
TEACH_AT = (0.25, 0.55)  # Shares of the steps.
LOSS_WEIGHTS = {"beat": 4.0, "kind": 2.5, "fibrillation": 0.8, "noise": 0.35, "af": 0.15}

_LAG_FRAMES = LAG // FRAME
_KINDS = slice(Output.NORMAL, Output.PACED + 1)


class _Residuals(torch.autograd.Function):
    """The residual layers, by frame, excerpt and channel.

    In that order each tap is one product of matrices, which takes two thirds of the time of a convolution.
    """

    @staticmethod
    def forward(context: Any, start: Tensor, layers: Tensor, biases: Tensor) -> Tensor:
        hidden, context.kept = start.flatten(0, 1), []
        for layer, bias, dilation in zip(layers, biases, DILATIONS, strict=True):
            taps = [(tap, (2 - k) * dilation * start.shape[1]) for k, tap in enumerate(layer.split(WIDTH, 1))]
            change = torch.addmm(bias, hidden, taps[2][0].T)
            for tap, ago in taps[:2]:
                change[ago:].addmm_(hidden[:-ago], tap.T)
            context.kept.append((hidden, change.relu_(), taps))
            hidden = hidden + change
        return hidden.view_as(start)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        total, layers, biases = gradients[0].flatten(0, 1).clone(), [], []
        for hidden, change, taps in reversed(context.kept):
            own, count = change.sign_().mul_(total), len(total)
            layers.append(torch.cat([own[ago:].T @ hidden[: count - ago] for _, ago in taps], 1))
            biases.append(own.sum(0))
            for tap, ago in taps:
                total[: count - ago].addmm_(own[ago:], tap)
        return total.view(gradients[0].shape), torch.stack(layers[::-1]), torch.stack(biases[::-1])


class Model(torch.nn.Module):
    """The network over whole excerpts at once. Each matrix has a row for each output."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = torch.nn.Linear(STEM_SAMPLES * CHANNELS, WIDTH)
        self.layers = torch.nn.Parameter(
            torch.randn(len(DILATIONS), WIDTH, 3 * WIDTH) * 0.4 / (3 * WIDTH) ** 0.5
        )
        self.biases = torch.nn.Parameter(torch.zeros(len(DILATIONS), WIDTH))
        self.head = torch.nn.Linear(WIDTH, len(Output))
        # Twice as fast where the processor has it, and far slower where it doesn't.
        self.number = torch.bfloat16 if torch.ops.mkldnn._is_mkldnn_bf16_supported() else torch.float32

    def forward(self, channels: Tensor) -> Tensor:
        """By excerpt, frame and output, with the lag taken out."""
        padded = functional.pad(channels, (0, 0, STEM_SAMPLES - FRAME, 0)).flatten(1)
        hidden = self.stem(padded.unfold(1, STEM_SAMPLES * CHANNELS, FRAME * CHANNELS)).relu().to(self.number)
        layers, biases = self.layers.to(self.number), self.biases.to(self.number)
        hidden = _Residuals.apply(hidden.transpose(0, 1).contiguous(), layers, biases)
        rows: Tensor = self.head(hidden.float()).transpose(0, 1)
        return rows[:, _LAG_FRAMES:]

    def export(self) -> NetworkArrays:
        def joined(matrix: Tensor, bias: Tensor) -> Singles:
            return np.ascontiguousarray(torch.cat((matrix.mT, bias.unsqueeze(-2)), -2).detach().numpy())

        stem, head = (joined(part.weight, part.bias) for part in (self.stem, self.head))
        return NetworkArrays(stem, joined(self.layers, self.biases), head)

    @torch.no_grad()
    def adopt(self, weights: NetworkArrays) -> None:
        matrices = (self.stem.weight, self.layers, self.head.weight)
        biases = (self.stem.bias, self.biases, self.head.bias)
        for matrix, bias, array in zip(
            matrices, biases, (weights.stem, weights.layers, weights.head), strict=True
        ):
            matrix.copy_(torch.from_numpy(array)[..., :-1, :].mT)
            bias.copy_(torch.from_numpy(array)[..., -1, :])

    @torch.no_grad()
    def read_record(self, record: Labelled) -> Singles:
        count = int(record.duration_s * FS_HZ) // HOP * HOP
        channels = np.empty((len(record.leads), count, CHANNELS), np.float32)
        for lead, into in zip(record.leads, channels, strict=True):
            signal = read(lead, 0.0, 1.0, count)
            prepare_signal(signal - signal[0], 1.0, 0.0, into)
        return np.asarray(self(torch.from_numpy(channels)).numpy())


def losses(rows: Tensor, batch: Batch) -> dict[str, Tensor]:
    count = rows.shape[1]
    beat, listed = (torch.from_numpy(array[:, :count]) for array in (batch.beat, batch.kinds))
    tracks = torch.from_numpy(batch.tracks[:, :, :count])
    complete, noise = tracks[:, Track.COMPLETE], tracks[:, Track.NOISE].clamp(min=0)
    found = rows[..., Output.BEAT].detach().sigmoid()

    def binary(output: Output, target: Tensor, weight: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(
            rows[..., output], target.clamp(min=0), weight.float()
        )

    def widened(values: Tensor, before: int, after: int) -> Tensor:
        return functional.max_pool1d(functional.pad(values, (before, after)), before + after + 1, 1)

    # A beat that is not listed has the kinds of its stretch, as far as the network believes in it.
    kinds = torch.where(listed > 0, listed, tracks[:, Track.KINDS].long())
    kind_weight = torch.where(listed > 0, 1.0, found * (complete == 0)) * (kinds != ANY_KIND)
    kind_weight *= 1 + (kinds == SUPRAVENTRICULAR) + (kinds == VENTRICULAR) / 4
    chosen = kind_weight > 0.1
    allowed = (kinds[chosen][:, None] >> torch.arange(4) & 1).bool()
    chances = rows[..., _KINDS][chosen].log_softmax(-1).masked_fill(~allowed, -1e4).logsumexp(-1)

    # Wherever the network itself has just been wrong, the signal was not readable.
    missed, invented = (beat == 1) * (1 - widened(found, 2, 2)), (widened(beat, 1, 1) == 0) * found
    wrong = widened((2 * torch.maximum(missed, invented) - 0.3).clamp(0, 1) * (complete > 0), 24, 6)
    fibrillation, af = tracks[:, Track.FIBRILLATION], tracks[:, Track.ATRIAL_FIBRILLATION]
    noise_known = (complete > 0) | (noise > 0.5) | (fibrillation > 0) | (kinds == VENTRICULAR)
    return {
        "beat": binary(Output.BEAT, beat, complete),
        "kind": -(kind_weight[chosen] * chances).sum() / beat.numel(),
        "fibrillation": binary(
            Output.FIBRILLATION, fibrillation, (fibrillation >= 0) + fibrillation.clamp(min=0) / 2
        ),
        "noise": binary(Output.NOISE, torch.maximum(noise, wrong), noise_known),
        "af": binary(Output.ATRIAL_FIBRILLATION, af, af >= 0),
    }


def fit(
    records: list[Labelled],
    noise: dict[str, Singles],
    steps: int,
    say: Callable[[str], None],
    start: NetworkArrays | None = None,
    seed: int = 0,
    gently: bool = False,
) -> NetworkArrays:
    """From `start`, if given, which then labels the unlabelled records at once.

    `gently` takes small steps, which keep what it knows.
    """
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    model = Model()
    teach_at = {round(share * steps) for share in TEACH_AT}
    if start:
        model.adopt(start)
        teach_at = {0} if gently else {0, steps // 2}
    others = [parameter for parameter in model.parameters() if parameter is not model.layers]
    adam = torch.optim.AdamW(others, OTHER_RATE, (0.9, 0.98), weight_decay=0.0, fused=True)
    momentum, rng = torch.zeros_like(model.layers), np.random.default_rng(seed)
    batches, totals = Batches(records, noise, rng), dict.fromkeys(LOSS_WEIGHTS, 0.0)
    for step in range(steps):
        if step in teach_at:
            batches = Batches([taught(record, model) for record in records], noise, rng)
        pace = min(1.0, (step + 1) / WARM_STEPS, (steps - step) / (COOLING_SHARE * steps))
        pace *= GENTLE_PACE if gently else 1.0
        batch = batches.draw(BATCH)
        parts = losses(model(torch.from_numpy(batch.channels)), batch)
        model.zero_grad()
        torch.stack([LOSS_WEIGHTS[name] * part for name, part in parts.items()]).sum().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        adam.param_groups[0]["lr"] = pace * OTHER_RATE
        adam.step()
        _muon_step(model.layers, momentum, pace * LAYER_RATE * math.sqrt(3), model.number)
        for name, part in parts.items():
            totals[name] += part.item() / 1000
        if step % 1000 == 999:
            say(
                f"step {step + 1} of {steps}: "
                + ", ".join(f"{name} {loss:.4f}" for name, loss in totals.items())
            )
            totals = dict.fromkeys(totals, 0.0)
    return model.export()


def save(weights: NetworkArrays, path: Path) -> None:
    """In half precision, which is finer than the fitting was."""
    stem, layers, head = (array.astype(np.float16) for array in (weights.stem, weights.layers, weights.head))
    np.savez_compressed(path, stem=stem, layers=layers, head=head)


def taught(record: Labelled, model: Model) -> Labelled:
    """A copy with the model's labels, if it has none of its own."""
    if record.database not in UNLABELLED:
        return record
    record = copy.copy(record)
    record.tracks = record.tracks.copy()
    teach(record, model.read_record(record))
    return record


@torch.no_grad()
def _muon_step(matrices: Tensor, momentum: Tensor, rate: float, number: torch.dtype) -> None:
    """Muon (Jordan et al., 2024): momentum, made nearly orthogonal by Newton-Schulz steps.

    PyTorch's own takes one matrix at a time, which for layers this small costs more than the gradient does.
    """
    assert matrices.grad is not None
    momentum.lerp_(matrices.grad, 0.05)
    update = matrices.grad.lerp(momentum, 0.95)
    update = (update / (update.norm(dim=(1, 2), keepdim=True) + 1e-9)).to(number)
    for _ in range(5):
        gram = update @ update.mT
        update = torch.baddbmm(
            update, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), update, beta=3.4445
        )
    matrices.mul_(1 - rate * WEIGHT_DECAY).sub_(update.float(), alpha=rate)
