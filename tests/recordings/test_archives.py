import gzip
import json

import numpy as np
import pytest

from hrvstream.errors import InputError
from tests.recordings.reading import RR_MS, drawn_ecg, read, runs, table, values
from tests.recordings.writers import tarred, zipped

BEATS = table("", RR_MS)
OTHERS = {
    "day/EDA.csv": table("", np.linspace(0.8, 0.9, 99).round(3)[::-1]),
    "day/HR.csv": table("", 60_000 // RR_MS),
    "day/info.txt": "Exported from a wristband",
    "__MACOSX/day/._IBI.csv": "\0\5",
}


@pytest.mark.parametrize("pack", [zipped, tarred, lambda members: tarred(members, "w:gz")])
@pytest.mark.parametrize("name", ["day/IBI.csv", "day/2024-03-05.txt"])
def test_the_only_file_that_holds_beats_is_read(tmp_path, pack, name):
    recording = read(tmp_path / "export", pack(OTHERS | {name: BEATS}))
    assert runs(recording) == [RR_MS.tolist()]
    assert f"read from {name!r}" in recording.notes


def test_of_several_recordings_the_refusal_says_how_to_name_one(tmp_path):
    with pytest.raises(InputError, match=r"2 of its files hold beats; add one .* 'a.txt', 'b/c.txt'"):
        read(tmp_path / "export.zip", zipped({"a.txt": BEATS, "b/c.txt": table("", RR_MS[::-1])}))
    assert runs(read(tmp_path / "export.zip/b/c.txt")) == [RR_MS[::-1].tolist()]


def test_a_bids_table_finds_its_sidecar_in_the_archive(tmp_path):
    mv = drawn_ecg(np.arange(999) / 250).round(3)
    members = {
        "sub-01_physio.tsv.gz": gzip.compress(table("", -mv, mv, separator="\t").encode()),
        "sub-01_physio.json": json.dumps({"SamplingFrequency": 250, "Columns": ["respiratory", "cardiac"]}),
    }
    np.testing.assert_array_equal(values(read(tmp_path / "a.zip", zipped(members))), mv)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        (OTHERS, "none of its files"),
        (OTHERS | {"ecg.csv": table("ecg", range(0, -999, -1))}, "in 'ecg.csv', .*pass --fs"),
        ({"100.hea": "100 0", "100.atr": ""}, "WFDB"),
        ({"inner.zip": zipped({"rr.txt": BEATS})}, "another archive"),
        ({f"{number}.txt": "" for number in range(101)}, "archive of 101 files"),
        ({"a.txt": "x" * 60_000, "b.txt": "x" * 60_000}, "unpacks to over"),
        ({"a.gz": gzip.compress(bytes(200_000))}, "holds over"),
    ],
)
def test_an_archive_that_settles_nothing_or_is_too_large_is_refused(tmp_path, monkeypatch, members, cause):
    monkeypatch.setattr("hrvstream.recordings.archives.MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.zip", zipped(members))
