"""What is known of some PhysioNet databases beyond their files. A database is known by its folder's name."""

from pathlib import Path

from hrvstream.recordings import Annotations

# The division of de Chazal et al. (IEEE Trans. Biomed. Eng. 51(7), 2004). DS2 is the rest.
_MITDB_DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
_MITDB_PACED = "102 104 107 217"
_EVERY_BEAT_AS_NORMAL = ("cudb", "ludb")
_DETECTORS = ("qrs", "qrsc", "gqrs", "wqrs", "sqrs", "xqrs")  # Annotators that find beats, and label none.


def subset_of(record: Path) -> str | None:
    """The part of its database that a record is reported with."""
    if record.parent.name != "mitdb":
        return None
    if record.name in _MITDB_PACED.split():
        return "mitdb paced"
    return "mitdb DS1" if record.name in _MITDB_DS1.split() else "mitdb DS2"


def labels_beat_kinds(record: Path | None, beats: Annotations) -> bool:
    """Whether an "N" means a normal beat, and not just a beat."""
    return beats.annotator not in _DETECTORS and not (record and record.parent.name in _EVERY_BEAT_AS_NORMAL)
