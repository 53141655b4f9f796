"""Fits everything in hrvstream/ecg/weights/, in order, and writes it there."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from hrvstream.compiled.arrays import Singles
from hrvstream.ecg import classifier, model
from hrvstream.ecg.network import SHIPPED
from hrvstream.research.beats import classifiers, fitting, scenes
from hrvstream.research.beats.classifiers import Examples
from hrvstream.research.beats.corpus import read_corpus, read_noise
from hrvstream.research.beats.halves import HALVES, QUARTERS, half_of, quarter_of
from hrvstream.research.beats.held_out import FITTED_ON
from hrvstream.research.beats.labelled import VENTRICULAR, Labelled

FOLDER = Path(model.__file__).with_name("weights")
TIMING_STEPS, TIMING_DECAY = 8000, 0.02
CLASSIFIER_STEPS, CLASSIFIER_DECAY = 5000, 0.7

Say = Callable[[str], None]


def refit(physionet: Path, steps: int, say: Say, resume: bool = False) -> None:
    """With no `steps`, the networks are kept, and only the two small classifiers are fitted."""
    say("Reading the records")
    records, noise = read_corpus(physionet), read_noise(physionet)
    if steps:
        fit_networks(records, noise, steps, say, resume)
    say("Fitting the timing model")
    timing = classifiers.timing_examples(physionet, np.random.default_rng(0))
    classifiers.save(classifiers.fit(timing, 3, False, TIMING_STEPS, TIMING_DECAY), FOLDER / "timing.npz")
    model.packaged.cache_clear()
    say("Streaming the records, to fit the classifier")
    fit_classifiers([part for half in HALVES for part in classifier_examples(records, noise, half)])


def fit_networks(
    records: list[Labelled], noise: dict[str, Singles], steps: int, say: Say, resume: bool = False
) -> None:
    """One for each half, and one for all the records, which carries on from the last of those.

    With `resume`, each carries on from its present weights instead.
    """
    weights = None
    for name in (*HALVES, SHIPPED):
        say(f"Fitting the network {name!r}")
        own = [r for r in records if name == SHIPPED or half_of(r.database, r.name) in (name, None)]
        start = model.network_arrays(name) if resume else weights if name == SHIPPED else None
        weights = fitting.fit(own, noise, steps, say, start, gently=resume)
        fitting.save(weights, FOLDER / f"network-{name}.npz")
    list_records(records)


def list_records(records: list[Labelled]) -> None:
    names: dict[str, list[str]] = {}
    for record in records:
        names.setdefault(record.database, [record.database]).append(record.name)
    (FOLDER / FITTED_ON).write_text("".join(" ".join(line) + "\n" for line in names.values()))


def fit_classifiers(examples: list[tuple[str, Examples]]) -> None:
    """Each part comes with its subject's quarter, or its half if it is composed from several subjects."""
    for left_out in (*QUARTERS, None):
        own = [part for group, part in examples if not (left_out and left_out.startswith(group))]
        layers = classifiers.fit(
            Examples.joined(own), classifier.OUTPUTS, True, CLASSIFIER_STEPS, CLASSIFIER_DECAY
        )
        classifiers.save(layers, FOLDER / f"classifier-{f'without-{left_out}' if left_out else SHIPPED}.npz")


def classifier_examples(
    records: list[Labelled], noise: dict[str, Singles], half: str
) -> Iterator[tuple[str, Examples]]:
    """One half's beats, as the other half's network sees them: it errs on them as it will on new patients."""
    other, rng = HALVES[1 - HALVES.index(half)], np.random.default_rng(0)
    own = [record for record in records if half_of(record.database, record.name) in (half, None)]
    teacher = fitting.Model()
    teacher.adopt(model.network_arrays(other))
    for scene in scenes.of(own, noise, lambda record: fitting.taught(record, teacher), rng):
        examples = classifiers.streamed_examples(
            scene.record, scene.start_s, scene.speed, scene.signal, other
        )
        examples.weights[examples.kinds == VENTRICULAR] *= scene.ventricular_weight
        yield quarter_of(scene.record.database, scene.record.name) or half, examples
