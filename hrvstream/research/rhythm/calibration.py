"""How often it really was AF, at each `af_probability`."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from hrvstream.research.tally import Tally

EDGES = (0.0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.0)
HEADER = ("af_probability", "Verdicts", "Mean (%)", "Really AF (%)")


@dataclass(frozen=True, slots=True)
class Calibration(Tally):
    """Each is counted by the band between two of EDGES."""

    verdicts: Counter[int] = field(default_factory=Counter)
    in_af: Counter[int] = field(default_factory=Counter)
    ten_thousandths: Counter[int] = field(default_factory=Counter)
    """The sum of the probabilities."""

    @classmethod
    def of(cls, verdicts: Iterable[tuple[float, bool]]) -> "Calibration":
        result = cls()
        for probability, af in verdicts:
            band = bisect_right(EDGES, probability, hi=len(EDGES) - 1) - 1
            result.verdicts[band] += 1
            result.in_af[band] += af
            result.ten_thousandths[band] += round(10_000 * probability)
        return result

    def rows(self) -> list[tuple[str, int, float, float]]:
        """Under HEADER."""
        return [
            (
                f"{EDGES[band]:g} to {EDGES[band + 1]:g}",
                count,
                self.ten_thousandths[band] / 100 / count,
                100 * self.in_af[band] / count,
            )
            for band, count in sorted(self.verdicts.items())
        ]
