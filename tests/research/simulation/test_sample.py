"""A quick sample of the simulation, and the proof that it can fail."""

import math
from dataclasses import replace

import pytest

from hrvstream.engine.silence import SilenceWatch
from hrvstream.monitor.alarms.arrest import ArrestAlarms
from hrvstream.monitor.guard import Guard
from hrvstream.monitor.reporter import Reporter
from hrvstream.monitor.timeline.ecg_feed import EcgFeed
from hrvstream.monitor.timeline.sequencer import NEAR_S, Sequencer
from hrvstream.monitor.usual_beats import UsualBeats
from hrvstream.research.simulation.invariants import run
from hrvstream.research.simulation.trials import Trial, Upset, draw, shrink
from hrvstream.simulate.fault_kinds import Fault
from hrvstream.simulate.faults import Faults


def trial(episode, chunk_s, *faults, seed=0):
    return Trial(seed, episode, chunk_s, Faults(spans=tuple(map(Fault.parse, faults))))


def no_guard(patch):
    patch.setattr(Guard, "judge", lambda *_: None)
    patch.setattr(SilenceWatch, "is_overdue", lambda *_: False)


def old_chunks_displace_live_ones(patch):
    def follow(sequencer, piece, counts):
        sequencer.old.append(piece)
        return sequencer._go_back(counts, 0.0)

    patch.setattr(Sequencer, "_fills_a_hole", lambda *_: False)
    patch.setattr(Sequencer, "_push_old", follow)


def a_clock_step_restarts_the_detector(patch):
    resume = EcgFeed._resume

    def restart(feed, t, gap_s, is_unwatched, reporter):
        if not 0 <= gap_s <= NEAR_S:
            feed.segment = None
            reporter.usual_beats = UsualBeats()
            reporter.resume(t, gap_s < 0)
        resume(feed, t, gap_s, is_unwatched, reporter)

    patch.setattr(EcgFeed, "_resume", restart)


def evidence_must_come_in_a_row(patch):
    beat = Reporter.beat

    def forgetful(reporter, t, rr_ms, seen=None):
        if rr_ms is None:
            reporter.rules.arrest.doubt(math.inf)
            for rule in reporter.rules.alarms.values():
                rule.interrupt()
        beat(reporter, t, rr_ms, seen)

    patch.setattr(Reporter, "beat", forgetful)


def any_interval_clears_an_arrest(patch):
    interval = ArrestAlarms.interval
    patch.setattr(
        ArrestAlarms, "interval", lambda rule, t, rr_ms, _, *rest: interval(rule, t, rr_ms, True, *rest)
    )


OLD_FAULTS = [
    (no_guard, trial("bradycardia", 0.5, "lose_every:15:60:3")),
    (old_chunks_displace_live_ones, trial("asystole", 1, "backlog:2:25:1")),
    (a_clock_step_restarts_the_detector, trial("standstill", 1, "adc:0:1e6", "clock_step:45:1e6:-30")),
    (evidence_must_come_in_a_row, trial("tachycardia", 0.25, "lose_every:15:1e6:8")),
    (any_interval_clears_an_arrest, trial("drawn_vf", 1, "ecg_away:40:25")),
]


@pytest.mark.parametrize("seed", range(40))
def test_no_invariant_breaks(seed, shared):
    verdict = run(draw(seed), shared)
    assert not verdict.broken, "\n".join([str(verdict.trial), *verdict.story])


@pytest.mark.parametrize(
    "one",
    [
        replace(trial("none", 1, "frozen_buffer:20:60"), upsets=(Upset("standby", 40, 10),)),
        replace(trial("standstill", 1, "adc:0:1e6"), upsets=(Upset("cold_restart", 42, 2),)),
        trial("standstill", 1, "adc:0:1e6", "new_lead:42:1e6"),
        trial("asystole", 1, "outage:22:12.5"),
        trial("drawn_vf", 0.5, "second_clock:41:39:3600", "adc:58.3:40", seed=2005357),
    ],
    ids=[
        "a standby on a frozen buffer",
        "a cold start",
        "a new lead",
        "an outage that is just too short",
        "two devices",
    ],
)
def test_no_invariant_breaks_in_these_rare_trials(one, shared):
    assert not run(one, shared).broken


ONCE_BROKEN = {
    "a link that passes one message in five": 3004852,
    "a link that passes one message in twenty": 3001220,
    "overload as a run begins": 3004545,
    "an alarm that cannot clear on a sparse link": 3003590,
    "an alarm that cannot clear in motion": 3008985,
    "two devices, through a standby": 3004963,
    "tall P waves in the wrong unit": 3003439,
    "P waves on a new lead": 3007376,
    "sharp P waves in a long standstill": 3005997,
    "flutter that is taken for normal beats": 3001491,
    "a long run that is as likely ventricular as not": 3007096,
    "a lead that comes back on a lossy link": 3008367,
    "pacing as a tachycardia begins": 3002845,
    "pacing over a sinus rhythm": 3003396,
    "pacing over a standstill": 3001246,
}


@pytest.mark.parametrize("seed", ONCE_BROKEN.values(), ids=ONCE_BROKEN)
def test_no_invariant_breaks_with_these_rare_seeds(seed, shared):
    assert not run(draw(seed), shared).broken


@pytest.mark.parametrize(("put_back", "one"), OLD_FAULTS, ids=[fault.__name__ for fault, _ in OLD_FAULTS])
def test_a_trial_that_passes_fails_with_an_old_fault_put_back(put_back, one, shared, monkeypatch):
    sound = run(one, shared)
    assert not sound.broken
    assert sound.is_answered or put_back is no_guard
    put_back(monkeypatch)
    faulty = run(one, shared)
    assert faulty.broken or (sound.is_answered and not faulty.is_answered)


def test_an_alarm_that_a_lossy_link_keeps_from_clearing_gets_a_technical_one_beside_it(shared, monkeypatch):
    lossy = trial("drawn_vf", 0.5, "lose_every:45:1e6:8")
    assert "ventricular_fibrillation cleared" in run(lossy, shared).story[-1]
    evidence_must_come_in_a_row(monkeypatch)
    assert "poor_signal raised" in run(lossy, shared).story[-1]


def test_a_failure_replays_exactly_and_shrinks_to_its_cause(shared, monkeypatch):
    put_back, cause = OLD_FAULTS[-1]
    put_back(monkeypatch)
    noisy = replace(cause, faults=replace(cause.faults, repeat=0.1), upsets=(Upset("new_limits", 20, 1),))
    assert run(noisy, shared) == run(noisy, shared)
    simplest = shrink(noisy, lambda one: "wrong_clearing" in run(one, shared).broken)
    assert ([one.kind for one in simplest.spans], simplest.faults.repeat) == (["ecg_away"], 0)
