"""A Reporter that gives the same alarms for less work, beside another that is shown the same stream."""

from copy import deepcopy
from functools import lru_cache
from itertools import takewhile
from typing import cast

from hrvstream.ecg.detector import Peak
from hrvstream.features import FrequencyDelay
from hrvstream.monitor import MonitorSettings
from hrvstream.monitor.events import IntervalKind, LeadState
from hrvstream.monitor.reporter import Reporter
from hrvstream.monitor.rhythm.groups import NO_GROUPS, Groups
from hrvstream.monitor.rhythm.history import Described, IntervalHistory
from hrvstream.monitor.rhythm.normal import IntervalJudge
from hrvstream.monitor.rhythm.window import RrWindow
from hrvstream.monitor.usual_beats import UsualBeats


class Lender:
    """The leader's `UsualBeats`. It keeps its answers, for the followers that would ask it just the same."""

    def __init__(self) -> None:
        self._now = UsualBeats()
        self.start_over()

    def start_over(self) -> None:
        self._before = deepcopy(self._now)
        self.asked: dict[int, tuple[list[str], bool, Peak, bool, bool]] = {}
        """By the peak's identity: the arguments of `admit`, and its answer."""

    def admit(self, leads: list[str], in_mv: bool, peak: Peak, in_arrest: bool) -> bool:
        answer = self._now.admit(leads, in_mv, peak, in_arrest)
        self.asked[id(peak)] = leads.copy(), in_mv, peak, in_arrest, answer
        return answer

    def as_before(self, peak: Peak) -> UsualBeats:
        earlier = deepcopy(self._before)
        for question in takewhile(lambda one: one[2] is not peak, self.asked.values()):
            earlier.admit(*question[:4])
        return earlier


class _Borrower:
    """A follower's `UsualBeats`. It has none of its own until it differs from the leader over an arrest."""

    def __init__(self, lender: Lender) -> None:
        self._lender = lender
        self._own: UsualBeats | None = None

    def admit(self, leads: list[str], in_mv: bool, peak: Peak, in_arrest: bool) -> bool:
        if self._own is None:
            _, _, _, leader_in_arrest, answer = self._lender.asked[id(peak)]
            if in_arrest == leader_in_arrest:
                return answer
            self._own = self._lender.as_before(peak)
        return self._own.admit(leads, in_mv, peak, in_arrest)


class Follower(Reporter):
    """It leaves out the features, which no rule is shown."""

    @classmethod
    def starting(cls, stream: str, settings: MonitorSettings, lender: Lender) -> Reporter:
        follower = cls.empty(stream, settings)
        follower.window, follower.rules.normal = (
            _NoFeatures.empty(settings.window, settings.features),
            _AllNn(),
        )
        follower.rhythm.history = _SharedHistory()
        follower.usual_beats = cast(UsualBeats, _Borrower(lender))
        return follower

    def _withheld(self, t: float) -> None:
        return None

    def close_window(
        self,
        t: float,
        quality: float,
        frequency_delay: FrequencyDelay | None = None,
        leads: dict[str, LeadState] | None = None,
        *signal: object,
        **named_signal: object,
    ) -> None:
        super().close_window(t, quality, None, leads)


class _NoFeatures(RrWindow):
    def groups(self, withheld: object = None) -> Groups:
        return NO_GROUPS

    def slow_groups(self, t: float, withheld: object = None) -> tuple[None, None]:
        return None, None


class _SharedHistory(IntervalHistory):
    """The followers have the same intervals, which need to be described only once."""

    def close_window(self, usable: bool, with_ecg: bool = False) -> Described | None:
        fresh, self.fresh = self.fresh, 0
        return _described(tuple(self.rr_ms), fresh, usable, with_ecg)


@lru_cache(32)
def _described(rr_ms: tuple[float, ...], fresh: int, usable: bool, with_ecg: bool) -> Described | None:
    return IntervalHistory(list(rr_ms), fresh=fresh).close_window(usable, with_ecg)


class _AllNn(IntervalJudge):
    def judge(self, rr_ms: float, seen: object = None) -> tuple[IntervalKind, IntervalKind]:
        return "nn", "nn"
