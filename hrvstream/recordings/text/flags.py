"""Columns in which a device marks rows as bad: offline, blocked, off the skin, an artefact."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal

import numpy as np

from hrvstream.compiled.arrays import Floats
from hrvstream.recordings.channels import is_lead_off_label
from hrvstream.recordings.text.cells import bare

Meaning = Literal["bad", "good", "contact", "senses contact", "status"]
"""What a row is when its flag is set. A status says so in words."""

_NAMES: dict[Meaning, re.Pattern[str]] = {
    "senses contact": re.compile(r".*\bcontact (?:status )?support(?:ed)?"),
    "bad": re.compile(
        r"(?:is |has |rr |beat |signal )?(?:off ?line|blocke[rd]|art[ei]fa[ck]ts?|invalid|bad|error|nois[ey]"
        r"|drop ?out|rejected|excluded?|outlier|no contact|off (?:body|wrist))(?: bit| flag| detected)?"
    ),
    "contact": re.compile(r"(?:has |skin |sensor |electrode )?(?:contact|kontakt)(?: status| detected)?"),
    "good": re.compile(
        r"(?:is |rr |beat |signal )?(?:valid|good|ok|worn|on (?:body|wrist)|leads? on)(?: flag)?"
    ),
    "status": re.compile(
        r"(?:\w+ )?(?:status|state|quality|flags?|notes?|comments?|annotation|label|type|symbol)"
    ),
}
# Spreadsheets translate TRUE and FALSE.
_SET = {"true", "t", "yes", "y", "x", "on", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar"}
_CLEAR = {"false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso", "onwaar"}
# The last three are the WFDB annotations that stand among beats without being one.
BAD_WORDS = re.compile(
    r"bad|poor|invalid|art[ei]fa[ck]t|nois[ey]|offline|error|lost|blocked|rejected|drop ?out"
    r"|no[ _]?(?:contact|signal)|not[ _](?:detected|worn|valid)|leads?[ _-]?off|off[ _](?:body|wrist)|[+~|]",
    re.IGNORECASE,
)
_MAX_STATES = 16


def flag_meaning(label: str, words: str, cells: Iterable[str]) -> Meaning | None:
    """`words` are the label's, in lower case. A column that counts or measures is no flag."""
    lead_off = is_lead_off_label(label)
    meaning = "bad" if lead_off else next((m for m, name in _NAMES.items() if name.fullmatch(words)), None)
    if meaning is None:
        return None
    states = Counter(map(bare, cells))
    numbers = {state: number for state in states if (number := _number(state)) is not None}
    if meaning == "status":
        return None if len(numbers) > len(states) / 2 else meaning
    if lead_off:  # One bit for each electrode
        return meaning if len(states) <= _MAX_STATES else None
    allowed = (0, 1, 2, 3) if meaning == "contact" else (0, 1)
    others = sum(states[state] for state, number in numbers.items() if number not in allowed)
    return (
        meaning if others <= states.total() / 100 + 1 else None
    )  # A total or a damaged cell undoes no flag.


def is_flag_word(cell: str) -> bool:
    """Whether a cell, such as "false", belongs in a row and not in a header."""
    return len(cell := bare(cell).casefold()) > 2 and cell in _SET | _CLEAR


def bad_rows(meaning: Meaning, cells: list[str]) -> Floats:
    """1 where the flag says that the row is bad, 0 where it says that it is good, and else NaN."""
    verdicts = {cell: _verdict(meaning, bare(cell).casefold()) for cell in set(cells)}
    return np.array([verdicts[cell] for cell in cells], dtype=np.float64)


def _verdict(meaning: Meaning, cell: str) -> float:
    if BAD_WORDS.fullmatch(cell):
        return 1.0
    number = _number(cell)
    if meaning == "status" or (number is None and cell not in _SET | _CLEAR):
        return np.nan
    # Bluetooth's two bits: 2 is a sensor that can tell, and feels no skin.
    is_set = cell in _SET or (bool(number) and not (meaning == "contact" and number == 2))
    return float(is_set == (meaning == "bad"))


def _number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if re.fullmatch(r"[+-]?\d{1,20}(?:[.,]\d{1,20})?", cell) else None
