"""Stream ids from names that were not made for the purpose: a bed's, a patient record's, a strap's."""

import hashlib
import re

_MAX_ID = 64
_DIGEST_DIGITS = 8


def stream_id_from(name: str) -> str:
    """A valid id. Where more than spaces had to change, a digest keeps different names apart.

    >>> stream_id_from("ICU 12"), stream_id_from("Süd/3"), stream_id_from("Säd/3")
    ('ICU-12', 'S_d_3-bcaf0d6b', 'S_d_3-ae454ca4')
    """
    name = name.strip().replace(" ", "-")
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name[:_MAX_ID])
    if plain == name and name:
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:_DIGEST_DIGITS]
    return f"{plain[: _MAX_ID - _DIGEST_DIGITS - 1]}-{digest}"
