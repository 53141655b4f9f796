"""Default alarm limits for each kind of patient. docs/reference/alarms.md gives the source of every one."""

from typing import Literal

Profile = Literal["adult", "paediatric", "neonatal", "exercise"]

_COLUMNS: tuple[Profile, ...] = ("adult", "paediatric", "neonatal", "exercise")
_ROWS = {
    "asystole_s": (4, 4, 3, 4),
    "pause_s": (3, 2, 1.5, 3),
    "bradycardia_bpm": (40, 60, 100, 35),
    "tachycardia_bpm": (140, 180, 200, 200),
    "ventricular_tachycardia_bpm": (100, 120, 150, 100),
}

PROFILES: dict[Profile, dict[str, float]] = {
    profile: {name: float(row[column]) for name, row in _ROWS.items()}
    for column, profile in enumerate(_COLUMNS)
}
