"""Which half of the subjects a record is in.

Besides the weights that are used live, fitted on everything, there are weights fitted on each half alone.
A record is scored with those of the other half. The classifier that follows the network is quick to fit, so
it leaves out only a quarter at a time.
"""

import re

HALVES = ("a", "b")
QUARTERS = ("a0", "a1", "b0", "b1")

# DS1 of de Chazal et al. (IEEE Trans. Biomed. Eng. 51(7), 2004), and two of the four paced records. 201 is
# left to the other half, since it is the same person as 202.
_MITDB_A = {101, 102, 106, 107, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124}
_MITDB_A |= {203, 205, 207, 208, 209, 215, 220, 223, 230}
_SVDB_A = (800, 808, 823, 841, 849, 857, 865, 873, 881, 889)
_VFDB_A = (419, 423, 427, 602, 610, 615)
_FIRST_ALARM_OF_B = 475  # Challenge 2015 names no patients, but neighbouring records are often of one.


def half_of(database: str, record: str) -> str | None:
    """None for a database that is not split, and so is in both."""
    number = _number(record)
    in_a = {
        "mitdb": number in _MITDB_A,
        "svdb": number in _SVDB_A,
        "vfdb": number in _VFDB_A,
        "cudb": number % 2 == 1,
        "challenge-2015": number < _FIRST_ALARM_OF_B,
        "challenge-2017": number % 2 == 1,
    }
    return None if database not in in_a else "a" if in_a[database] else "b"


def quarter_of(database: str, record: str) -> str | None:
    """One of QUARTERS, within the record's half."""
    half, number = half_of(database, record), _number(record)
    neighbours = {"svdb": 8, "vfdb": 4, "challenge-2015": 95}.get(database, 1)
    return half and f"{half}{(201 if (database, number) == ('mitdb', 202) else number) // neighbours % 2}"


def _number(record: str) -> int:
    digits = re.search(r"\d+", record)
    return int(digits[0]) if digits else 0
