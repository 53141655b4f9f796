import pytest

from hrvstream.cli.sources import open_and_describe, source_options
from hrvstream.config import load_settings


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "settings.toml").write_text('[monitor]\nmax_leads = 1\n[streams."s00*"]\nmax_leads = 2\n')
    return load_settings(tmp_path / "settings.toml")


def test_a_streams_own_max_leads_says_how_many_are_read(physionet, settings):
    for source, leads in (("mitdb/100.hea", ("MLII",)), ("wfdb-formats/s0010_re", ("i", "ii"))):
        assert open_and_describe(str(physionet / source), source_options(), settings).leads == leads


def test_naming_more_leads_than_are_analysed_is_pointed_out(physionet, settings, capsys):
    recording = open_and_describe(str(physionet / "mitdb/100"), source_options(channel=["V5", "0"]), settings)
    assert recording.leads == ("V5", "MLII")
    assert "only 1 of its leads" in capsys.readouterr().err
