"""The guard behind the beat network: could this beat be the patient's, or is it a P wave or a pulse?

It knows two numbers for each lead, and learns them only while it has no reason for doubt. They cannot tell a
tall pacing pulse, since some complexes are as sharp: the detector has a guard of its own for that.
"""

import math
from dataclasses import dataclass, field

from msgspec.structs import replace

from hrvstream.ecg.detector import Peak
from hrvstream.ecg.guards import WILDEST_MV
from hrvstream.monitor.chunks import MAX_LEADS

LEARNING = 0.1  # Per beat.
MOST_GROWTH = 0.1  # Of the height's log, before that. What is learnt from artefact must not hide the beats.
TINY_OF_USUAL, SMALL_OF_USUAL, P_WAVE_MV = 0.2, 0.45, 0.3
"""A P wave is under the first, or under both others. So may a complex be, but that stays sharp."""
P_WAVE_HZ, BLUNT_OF_USUAL = 13.0, 0.85
PULSE_OF_USUAL = 0.7
FAR_BLUNTER = 0.8  # It takes this to doubt a beat when there is no other reason to.
P_WAVE_OF_USUAL, BLUNTER = 0.27, 0.93  # But only this, if it is so small and has no T wave.
HARDLY_BLUNTER, USUAL_UNDER_MV = 0.98, 5.0  # And this, if it is tiny as well, in an arrest.
PLAINLY_TALL_MV = (0.5, 10.0)
RESCALED = math.log(100)  # So great a change of height is one of unit.
TRUSTED, DISTRUSTED = 4, -6


@dataclass(slots=True)
class UsualBeats:
    known: dict[str, tuple[bool, float, float]] = field(default_factory=dict)
    """By the lead's name: whether it was in mV, the log of its beats' height, and their sharpness in Hz."""
    trust: int = TRUSTED
    """No beat is admitted while this is under 0, so that the odd P wave which passes counts for nothing.

    An arrest or a change of unit brings it down to 0. Beats that pass raise it, and the others lower it.
    """

    def admit(self, leads: list[str], in_mv: bool, peak: Peak, in_arrest: bool) -> bool:
        if peak.kind == "unknown":
            return True  # Nothing is made of it.
        lead = leads[min(peak.lead, len(leads) - 1)]
        is_rescaled = self._is_rescaled(lead, in_mv, peak.height)
        if in_arrest or (is_rescaled and self.trust == TRUSTED):
            self.trust = min(self.trust, 0)
        in_doubt = self.trust <= 0 or is_rescaled
        # No P wave has a T wave. But a baseline that sways can mimic one, so in an arrest it comes last.
        is_last_resort = not (peak.keeps_time or any(known[0] == in_mv for known in self.known.values()))
        if peak.follows_a_t_wave and peak.sure and (not in_arrest or is_last_resort):
            is_doubtful = False
        elif self._is_a_p_wave_in_microvolts(lead, in_mv, peak, in_doubt, in_arrest):
            is_doubtful = True
        elif is_rescaled or lead not in self.known:
            is_suspect = in_doubt or (peak.sharpness_hz < P_WAVE_HZ and self._is_dwarfed(lead, in_mv, peak))
            is_doubtful = is_suspect and not self._is_plainly_a_complex(lead, in_mv, peak)
        else:
            is_doubtful = self._is_unlike_the_usual(lead, in_mv, peak, in_doubt, in_arrest)
        if is_doubtful:
            self.trust = max(DISTRUSTED, self.trust - 1 - in_doubt)
            return False
        is_plain = peak.sure and peak.kind != "ventricular"
        self.trust = min(TRUSTED - (is_rescaled and not is_plain), self.trust + 1)
        if is_plain and self.trust == TRUSTED:
            for name, size in zip(leads, peak.sizes or [(peak.height, peak.sharpness_hz)], strict=False):
                self._learn(name, in_mv, *size)
        return self.trust >= 0

    def _is_rescaled(self, lead: str, in_mv: bool, height: float) -> bool:
        if (known := self.known.get(lead)) is None:
            return False
        return known[0] != in_mv or abs(math.log(height) - known[1]) > RESCALED

    def _is_a_p_wave_in_microvolts(
        self, lead: str, in_mv: bool, peak: Peak, in_doubt: bool, in_arrest: bool
    ) -> bool:
        """A lead whose waves are suddenly taller than any heart's has most likely changed its unit."""
        if not (in_mv and peak.height > WILDEST_MV and lead in self.known):
            return False
        was_in_mv, usual, _ = self.known[lead]
        smaller = replace(peak, height=peak.height / 1000)
        is_sudden = was_in_mv and math.exp(usual) <= WILDEST_MV
        return is_sudden and self._is_unlike_the_usual(lead, in_mv, smaller, in_doubt, in_arrest)

    def _learn(self, lead: str, in_mv: bool, height: float, sharpness_hz: float) -> None:
        if not height:
            return
        if self._is_rescaled(lead, in_mv, height):
            del self.known[lead]
        _, usual, usual_hz = self.known.get(lead, (in_mv, math.log(height), sharpness_hz))
        usual += LEARNING * max(-1.0, min(MOST_GROWTH, math.log(height) - usual))
        self.known[lead] = in_mv, usual, usual_hz + LEARNING * (sharpness_hz - usual_hz)
        if len(self.known) > MAX_LEADS:
            del self.known[next(iter(self.known))]

    def _is_unlike_the_usual(
        self, lead: str, in_mv: bool, peak: Peak, in_doubt: bool, in_arrest: bool
    ) -> bool:
        _, usual, usual_hz = self.known[lead]
        in_mv = in_mv and math.exp(usual) <= WILDEST_MV  # Otherwise they are counts, whatever is said.
        share, is_low = peak.height / math.exp(usual), not in_mv or peak.height <= P_WAVE_MV
        if in_arrest and peak.keeps_time and is_low and share < (PULSE_OF_USUAL if in_mv else SMALL_OF_USUAL):
            return True
        if peak.kind == "ventricular" and not (in_doubt and share < TINY_OF_USUAL and is_low):
            return False
        is_bare = share < P_WAVE_OF_USUAL and not peak.follows_a_t_wave
        blunter = BLUNTER
        if in_arrest and share < TINY_OF_USUAL:  # Out of scale, a P wave can seem as sharp as a complex.
            blunter = HARDLY_BLUNTER if in_mv and math.exp(usual) < USUAL_UNDER_MV else math.inf
        if is_bare and peak.sharpness_hz < blunter * usual_hz:
            return True
        is_small = share < (SMALL_OF_USUAL if is_low else TINY_OF_USUAL)
        if peak.sharpness_hz < FAR_BLUNTER * usual_hz:
            return is_small or (in_mv and is_low)
        is_blunt = peak.sharpness_hz < max(P_WAVE_HZ * is_low, BLUNT_OF_USUAL * usual_hz)
        return in_doubt and is_small and is_blunt

    def _is_plainly_a_complex(self, lead: str, in_mv: bool, peak: Peak) -> bool:
        """Where the height of this lead's beats is not known. Another's, in the same unit, is some guide."""
        others = self._other_heights(lead, in_mv)
        if self._is_dwarfed(lead, in_mv, peak):
            return False  # Noise makes so small a wave look sharp.
        if in_mv:
            is_tall = PLAINLY_TALL_MV[0] < peak.height < PLAINLY_TALL_MV[1]
        else:
            is_tall = (
                bool(others) and math.log(SMALL_OF_USUAL) < math.log(peak.height) - max(others) < RESCALED
            )
        usual_hz = self.known[lead][2] if lead in self.known else math.inf
        is_sharp = peak.sure and peak.sharpness_hz >= min(P_WAVE_HZ, BLUNT_OF_USUAL * usual_hz)
        return is_sharp or is_tall or peak.kind == "ventricular"

    def _is_dwarfed(self, lead: str, in_mv: bool, peak: Peak) -> bool:
        """Whether it has no T wave, and the beats of every other lead were far taller."""
        least = min(self._other_heights(lead, in_mv), default=-math.inf)
        return peak.height < TINY_OF_USUAL * math.exp(least) and not peak.follows_a_t_wave

    def _other_heights(self, lead: str, in_mv: bool) -> list[float]:
        """As logs, of those in the same unit."""
        return [usual for name, (mv, usual, _) in self.known.items() if mv == in_mv and name != lead]
