"""An episode, downloaded as a case and given to `hrvstream check`."""

import asyncio
import io
import tomllib
import zipfile

import pytest
from msgspec.structs import replace

from hrvstream.recordings import SourceOptions, open_source
from hrvstream.simulate.patient import SyntheticPatient
from hrvstream.simulate.scenario import Episode, Patient
from hrvstream.web.case_download import as_case, rehearse
from tests.engine.rig import Rig
from tests.support.cases import check


def chunks(kind, feed="ecg", **options):
    patient = Patient(
        name="p", kind=feed, episodes=(Episode(kind=kind, start_s=30, duration_s=50, **options),)
    )
    return SyntheticPatient(patient, 90).recording.chunks(1)


def episode_of(name, feed, rig=None):
    rig = rig or Rig()
    rig.send("bed-1", *feed)
    episode = rig.episodes(name)[0]
    return episode, *rig.strip(episode)


def downloaded(folder, verdict, *stored):
    zipfile.ZipFile(io.BytesIO(as_case(asyncio.run(rehearse(*stored)), verdict)[1])).extractall(folder)
    return next(folder.glob("*/case.toml"))


def statuses(folder, stored):
    return [check(downloaded(folder, verdict, *stored)).status for verdict in (True, False)]


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        ("asystole", "asystole", {}),
        ("ventricular_tachycardia", "vt", {}),
        ("frequent_pvcs", "ectopy", {}),
        ("lead_off", "lead_off", {}),
        ("poor_signal", "noise", {"snr_db": -12}),
        ("bradycardia", "bradycardia", {"feed": "rr"}),
        ("atrial_fibrillation", "af", {"feed": "rr"}),
    ],
)
def test_a_true_alarm_passes_and_a_false_one_fails(tmp_path, name, kind, options):
    assert statuses(tmp_path, episode_of(name, chunks(kind, **options))) == [0, 1]


def test_so_does_a_real_fibrillation(tmp_path, physionet):
    feed = list(open_source(str(physionet / "cudb/cu01"), SourceOptions()).chunks(1))[170:250]
    assert statuses(tmp_path, episode_of("ventricular_fibrillation", feed)) == [0, 1]


@pytest.mark.parametrize("feed", ["ecg", "rr"])
def test_a_lost_signal_is_as_long_as_it_was(tmp_path, feed):
    rig = Rig()
    rig.send("bed-1", *list(chunks("af", feed))[:25])
    rig.engine.work(600)
    rig.wait(12)
    stored = episode_of("signal_lost", (), rig)
    assert statuses(tmp_path, stored) == [0, 1]
    (tmp_path / "patient.toml").write_text("monitor.alarms.signal_lost_s = 30")
    assert check(downloaded(tmp_path, False, *stored), "--config", tmp_path / "patient.toml").status == 0


def test_it_has_the_limits_then_in_force_and_no_name_and_passes_under_better_ones(tmp_path):
    rig = Rig(monitor={"profile": "exercise", "window": {"size": 100}})
    rig.command("bed-1", display_name="Ann Example", limits={"tachycardia_bpm": 120}, off=["pause"])
    stored = episode_of("tachycardia", chunks("tachycardia", hr_bpm=130), rig)
    rig.command("bed-1", limits={"tachycardia_bpm": 190})
    case = downloaded(tmp_path, False, rig.episodes("tachycardia")[0], *stored[1:])
    assert not any(b"Ann Example" in one.read_bytes() for one in case.parent.iterdir())
    limits = case.with_name("limits.toml")
    monitor = tomllib.loads(limits.read_text())["monitor"]
    assert (monitor["profile"], monitor["window"]["size"], monitor["alarms"]["off"]) == (
        "exercise",
        100,
        ["pause"],
    )
    assert check(case).status == 1
    limits.write_text(limits.read_text().replace("\ntachycardia_bpm = 120", "\ntachycardia_bpm = 150"))
    assert check(case).status == 0


def test_a_strip_that_does_not_raise_the_alarm_again_gives_a_case_that_says_so(tmp_path):
    episode, strip, _ = episode_of("asystole", chunks("asystole"))
    result = check(downloaded(tmp_path, False, replace(episode, name="tachycardia"), strip, True))
    assert result.status == 2
    assert "does not raise tachycardia; the strip is too short" in result.text
