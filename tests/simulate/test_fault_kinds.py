import re

import numpy as np
import pytest

from hrvstream.devices import encode
from hrvstream.errors import InputError
from hrvstream.monitor import EcgChunk, RrChunk
from hrvstream.simulate.fault_kinds import KINDS, Fault
from hrvstream.simulate.faults import Faults
from hrvstream.simulate.timed import Timed
from tests.support.signals import arrests, chunks

FEED = [Timed.at(chunk, chunk.t) for chunk in chunks(arrests(40))]


def sent(*faults, feed=FEED):
    return list(Faults(spans=tuple(map(Fault.parse, faults))).apply(feed, 0.0, np.random.default_rng(0)))


def written(messages):
    return [(one.due_s, encode(one.chunk)) for one in messages]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_changes_something_repeatably_in_order_and_not_before_its_start(kind):
    messages = sent(f"{kind}:10:12")
    assert written(FEED) != written(messages) == written(sent(f"{kind}:10:12"))
    assert [one.due_s for one in messages] == sorted(one.due_s for one in messages)
    assert written([one for one in messages if isinstance(one.chunk, EcgChunk)][:10]) == written(FEED[:10])
    assert written(messages)[-1] == written(FEED)[-1] or kind == "ecg_away"


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_takes_intervals_too(kind):
    feed = [Timed.at(RrChunk([1000]), second) for second in range(1, 40)]
    assert written(sent(f"{kind}:10:12", feed=feed))[-1] == written(feed)[-1]


def test_a_backlog_comes_between_the_live_messages():
    assert [one.chunk.t for one in sent("backlog:2:4:2")][:9] == [0, 1, 2, 3, 6, 4, 5, 7, 8]


def test_the_signal_is_altered_before_its_messages_are_lost_whatever_the_order_given():
    assert (
        written(sent("stall:5:5", "gain:6:2"))
        == written(sent("gain:6:2", "stall:5:5"))
        != written(sent("stall:5:5"))
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("outage", "KIND:START:SECONDS"),
        ("outage:soon:5", "KIND:START:SECONDS"),
        ("fire:1:2", "the faults are ecg_away"),
        ("outage:1:nan", "positive duration"),
        ("outage:1:2:3", "takes no value"),
        ("lose_every:1:2:0", "a value from 1"),
    ],
)
def test_a_bad_fault_is_refused_with_what_is_wanted(text, words):
    with pytest.raises(InputError, match=words):
        Fault.parse(text)


def test_the_manual_lists_every_kind(pytestconfig):
    manual = (pytestconfig.rootpath / "docs/guides/simulator.md").read_text(encoding="utf-8")
    table = manual.partition("| Kind | Value")[2].partition("\n\n")[0]
    assert {
        name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])
    } == set(KINDS)
