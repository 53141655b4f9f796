"""Device exports, as they are and as people save them again."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import re

import numpy as np
import pytest

from hrvstream.errors import InputError
from hrvstream.recordings import SourceOptions, open_source
from tests.recordings.reading import beats, read, values
from tests.recordings.writers import zipped

TEXT_EXPORTS = [
    *(
        "apple-watch.csv",
        "apple-watch-german.csv",
        "polar-sensor-logger-ecg.txt",
        "one-column-microvolts.txt",
    ),
    *(
        "movesense-ecg.csv",
        "arduino-milliseconds-adc.csv",
        "arduino-microseconds-volts.csv",
        "opensignals.txt",
    ),
    *("spreadsheet-utf16.txt", "rr-milliseconds.txt", "rr-seconds.txt", "polar-sensor-logger-rr.txt"),
    *("selfloops.txt", "movesense-hr.csv", "polar.hrm"),
]


class Export:
    def __init__(self, shared, name):
        self.path = shared / "exports" / name
        self.expected = json.loads((shared / "exports" / "expected.json").read_text())[name]
        flags = dict(zip(self.expected["options"][::2], self.expected["options"][1::2], strict=True))
        self.options = {"fs_hz": float(flags["--fs"]), "unit": flags["--unit"]} if flags else {}

    @property
    def text(self):
        """With LF line ends, and shortened, as the re-savings are many."""
        lines = self.path.read_text("utf-16" if "utf16" in self.path.name else "utf-8").splitlines()
        return "\n".join(lines[:1500]) + "\n"

    def check(self, recording):
        assert recording.kind == self.expected["kind"]
        assert (recording.fs_hz or 0) == pytest.approx(self.expected["fs"] or 0, rel=0.005)
        rr_ms = [beat.rr_ms for beat in beats(recording) if beat.rr_ms]
        assert 60_000 / np.mean(rr_ms) == pytest.approx(self.expected["mean_hr_bpm"], rel=0.02)


@pytest.mark.parametrize("name", [*TEXT_EXPORTS, "holter.edf"])
def test_every_export_gives_its_kind_rate_and_heart_rate(shared, name):
    export = Export(shared, name)
    export.check(read(export.path, **export.options))


@pytest.mark.parametrize("name", TEXT_EXPORTS[:9])
@pytest.mark.parametrize("cut", [2, 5])
def test_a_saturated_start_and_a_cut_last_line_change_nothing_that_matters(shared, tmp_path, name, cut):
    export = Export(shared, name)
    lines = export.path.read_text("utf-16" if "utf16" in name else "utf-8").splitlines()
    first = len(lines) - round(30 * export.expected["fs"])
    number = re.compile(r"-?[\d.,]+$" if "apple" in name or "spread" in name else r"-?[\d.]+(?=\s*$)")
    recording = read(export.path, **export.options)
    rail = f"{np.ptp(values(recording)) * 8 + values(recording).max():.0f}"
    for index in range(first, first + round(3 * export.expected["fs"])):
        lines[index] = number.sub(rail, lines[index])
    export.check(read(tmp_path / name, "\n".join(lines).rstrip()[:-cut], **export.options))


def through_a_spreadsheet(text, separator, decimal=".", quoting=csv.QUOTE_MINIMAL):
    """Opened with the separator of its last line, padded to a rectangle, and saved with another."""
    found = next((mark for mark in "\t;," if mark in text.splitlines()[-1]), ",")
    rows = list(csv.reader(text.splitlines(), delimiter=found))
    width, out = max(map(len, rows)), io.StringIO()
    for row in rows:
        cells = [re.sub(r"^(-?\d+)[.,](\d+)$", rf"\1{decimal}\2", cell) for cell in row]
        csv.writer(out, delimiter=separator, quoting=quoting).writerow(cells + [""] * (width - len(row)))
    return out.getvalue()


RESAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: "\n \n" + text.replace("\n", "\n\n"),
    "no last line end": lambda text: text.rstrip("\n"),
    "lower case": str.lower,
    "upper case": lambda text: text.replace("µ", "u").upper(),
    "title": lambda text: "Session 12, exported for the clinic\n\n" + text,
    "minus sign": lambda text: re.sub(r"(?<![\d:-])-(?=\d)", "−", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
    "zip": lambda text: zipped({"export.txt": text}),
    "semicolons and decimal commas": lambda text: through_a_spreadsheet(text, ";", ","),
    "commas and decimal commas": lambda text: through_a_spreadsheet(text, ",", ","),
    "tabs": lambda text: through_a_spreadsheet(text, "\t"),
    "all quoted": lambda text: through_a_spreadsheet(text, ",", quoting=csv.QUOTE_ALL),
}


@pytest.mark.parametrize("name", TEXT_EXPORTS)
def test_an_export_that_was_saved_again_reads_the_same(shared, tmp_path, name):
    export = Export(shared, name)
    original = read(tmp_path / name, text := export.text, **export.options)
    for how, resave in RESAVINGS.items():
        again = read(tmp_path / how, resave(text), **export.options)
        assert (again.kind, again.unit, again.start_t) == (original.kind, original.unit, original.start_t), (
            how
        )
        assert again.fs_hz == pytest.approx(original.fs_hz), how
        np.testing.assert_array_equal(values(again), values(original), how)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*TEXT_EXPORTS, "holter.edf"])
def test_a_damaged_export_gives_data_or_one_line_that_names_nobody(shared, tmp_path, name):
    export, chance = Export(shared, name), random.Random(name)
    whole = export.path.read_bytes()[:2500].replace(b"X X X X", b"Subject")
    for _ in range(25):
        data = bytearray(whole)
        for _ in range(chance.choice([1, 3, 30])):
            at = chance.randrange(len(data))
            noise = chance.choice(
                [chance.randbytes(1), b"\n", b",", b"-", b'"', b"e308", b"9" * 30, b":", b""]
            )
            data[at : at + chance.choice([len(noise), 1, 8])] = noise
        try:
            recording = read(tmp_path / "damaged", bytes(data), **export.options)
            said = " ".join([*recording.notes, str(len(values(recording)))])
        except InputError as error:
            said = str(error)
        assert said.isprintable()
        assert not re.search("Subject|1970", said)


@pytest.mark.parametrize("name", ["exports/apple-watch.csv", "exports/holter.edf", "physionet/mitdb/100"])
def test_an_option_that_overrules_the_header_is_pointed_out(shared, name):
    notes = open_source(str(shared / name), SourceOptions(fs_hz=1000, unit="V")).notes
    assert sum("its header says" in note and "which is used" in note for note in notes) == 2
