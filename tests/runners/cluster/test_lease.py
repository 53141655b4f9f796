from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from hrvstream.runners.cluster.lease import deal


@given(st.sets(st.text("abc.-", min_size=1), min_size=1, max_size=20).map(list), st.integers(1, 70))
def test_shares_are_even_and_every_worker_reckons_the_same(members, partitions):
    dealt = deal(members, partitions)
    shares = [Counter(dealt)[member] for member in members]
    assert sum(shares) == partitions
    assert max(shares) - min(shares) <= 1
    assert deal(members[::-1], partitions) == dealt


def test_one_more_worker_moves_few_partitions():
    members = [f"worker-{n}" for n in range(21)]
    moved = sum(old != new for old, new in zip(deal(members[:-1], 256), deal(members, 256), strict=True))
    assert 12 <= moved < 50
