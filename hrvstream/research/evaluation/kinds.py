"""Beat kinds against the annotated ones, by the rules of ANSI/AAMI EC57 as WFDB's `bxb` applies them.

A beat that was missed counts against its kind's sensitivity, and a false one against the predictivity of the
kind that it was given. Calling a fusion beat ventricular is neither right nor wrong, and nor is any label on
an unclassifiable beat. EC57 counts paced beats among those, and has no figures for them: ours follow its
pattern, with fusions of paced and normal beats left out.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hrvstream.monitor.events import BeatKind
from hrvstream.research.evaluation.beats import BeatCounts, Comparison
from hrvstream.research.tally import Tally

NO_BEAT = ""
VENTRICULAR_SYMBOLS = frozenset("VrE")
_PREMATURE, _ESCAPES, _UNCLASSIFIED = frozenset("AaJS"), frozenset("ejn"), frozenset("Q?")
_PACED_OR_UNCLASSIFIED = _UNCLASSIFIED | {"/", "f"}


class Scored(NamedTuple):
    kind: BeatKind
    symbols: frozenset[str]
    left_out: frozenset[str]


SCORED = {
    "ventricular": Scored("ventricular", VENTRICULAR_SYMBOLS, _PACED_OR_UNCLASSIFIED | {"F"}),
    "supraventricular": Scored("supraventricular", _PREMATURE | _ESCAPES, _PACED_OR_UNCLASSIFIED),
    # Papers that use DS1 and DS2 follow de Chazal et al., who count the escape beats as normal.
    "supraventricular_premature": Scored("supraventricular", _PREMATURE, _PACED_OR_UNCLASSIFIED),
    "paced": Scored("paced", frozenset("/"), _UNCLASSIFIED | {"f"}),
}


@dataclass(frozen=True, slots=True)
class KindCounts(Tally):
    pairs: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By annotated symbol and published kind. Either may be NO_BEAT."""

    def of(self, name: str) -> BeatCounts:
        """`name` is a key of SCORED."""
        scored = SCORED[name]
        outcomes: Counter[tuple[bool, bool]] = Counter()
        for (symbol, kind), count in self.pairs.items():
            if symbol not in scored.left_out:
                outcomes[symbol in scored.symbols, kind == scored.kind] += count
        return BeatCounts(outcomes[True, True], outcomes[True, False], outcomes[False, True])


def count_kinds(comparison: Comparison, kinds: Sequence[BeatKind], from_s: float = 0.0) -> KindCounts:
    """`kinds` are those of the detected beats."""
    published = np.array(kinds, dtype=object)
    given = np.full(len(comparison.annotated_s), NO_BEAT, dtype=object)
    given[comparison.was_found] = published[comparison.is_true]  # Pairs never cross.
    annotated = comparison.scored(comparison.annotated_s, from_s)
    false = ~comparison.is_true & comparison.scored(comparison.detected_s, from_s)
    pairs = Counter(zip(comparison.symbols[annotated].tolist(), given[annotated].tolist(), strict=True))
    pairs.update((NO_BEAT, kind) for kind in published[false])
    return KindCounts(pairs)
