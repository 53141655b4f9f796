"""From a file's bytes to the reader that understands them. A new format is one line in `FORMATS`."""

from collections.abc import Callable, Sequence

from hrvstream.errors import InputError
from hrvstream.recordings.acq import is_acq, open_acq
from hrvstream.recordings.edf import is_edf, open_edf
from hrvstream.recordings.files import Bytes
from hrvstream.recordings.fit import is_fit, open_fit
from hrvstream.recordings.hl7 import is_hl7, open_hl7
from hrvstream.recordings.matlab import is_mat, open_mat
from hrvstream.recordings.npy import is_npy, open_npy
from hrvstream.recordings.recording import Progress, Recording, SourceOptions
from hrvstream.recordings.sml import is_xml, open_sml
from hrvstream.recordings.text.bids import read_sidecars
from hrvstream.recordings.text.reader import open_text
from hrvstream.recordings.wav import is_wav, open_wav

Reader = Callable[[str, Bytes, SourceOptions, list[str]], Recording]
"""Takes the stream's name, the file, the options, and a list to add its notes to."""

START_BYTES = 4096
FORMATS: tuple[tuple[Callable[[bytes], bool], Reader], ...] = (
    (is_edf, open_edf),
    (is_fit, open_fit),
    (is_wav, open_wav),
    (is_npy, open_npy),
    (is_mat, open_mat),
    (is_acq, open_acq),
    (is_xml, open_sml),
    (is_hl7, open_hl7),
)
"""Each format's test of a file's first `START_BYTES`, and its reader. What none claims is read as text."""

_REFUSED = {
    (
        b"\x80\2",
        b"\x80\3",
        b"\x80\4",
        b"\x80\5",
    ): "it is a Python pickle, which could run code; save it as .npy or CSV",
    (b"\xd0\xcf\x11\xe0",): "it is an old or encrypted workbook; save it as .xlsx or CSV, with no password",
    (b"%PDF",): "it is a PDF, which holds only a picture of the signal; export it as CSV or EDF",
}


def open_format(
    name: str,
    data: Bytes,
    options: SourceOptions,
    notes: list[str],
    progress: Progress | None = None,
    sidecars: Sequence[bytes] = (),
) -> Recording:
    """`sidecars` are the JSON files that describe a BIDS table."""
    start = data.read(0, START_BYTES)
    for claims, reader in FORMATS:
        if claims(start):
            return reader(name, data, options, notes)
    for magic, refusal in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(refusal)
    return open_text(name, data, options, notes, progress, read_sidecars(sidecars, notes))
