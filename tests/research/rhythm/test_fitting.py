from itertools import islice

import numpy as np
import pytest

from hrvstream.monitor.rhythm.descriptors import FAMILY_OF_COLUMN
from hrvstream.monitor.rhythm.interval_model import AFTER_MISSED, ECTOPIC, EXTRA, NORMAL
from hrvstream.monitor.rhythm.network import AfNetwork
from hrvstream.research.rhythm import waveform_fitting
from hrvstream.research.rhythm.fitting import Examples, deal_folds, fit
from hrvstream.research.rhythm.interval_examples import UNJUDGED, Source, pieces, with_strap_faults
from hrvstream.research.rhythm.reference import LabelledRecord
from hrvstream.research.rhythm.scenes import examples

TVM = np.array(FAMILY_OF_COLUMN) == "tvm"


@pytest.fixture(scope="module")
def data():
    """Only one TVM column tells the classes apart, and it is far from standardised."""
    rng = np.random.default_rng(0)
    values, af = rng.normal(size=(12_000, len(TVM))), rng.random(12_000) < 0.5
    values[:, TVM.argmax()] = 50 + 0.1 * (values[:, TVM.argmax()] + 6 * af)
    return Examples(values.astype(np.float32), af, np.repeat(["a", "b", "c"], 4000))


def accuracy(parameters, data):
    return np.mean((np.array(list(map(AfNetwork.of(parameters).log_odds, data.descriptors))) > 0) == data.af)


def test_the_merged_network_reads_raw_descriptors_and_names_its_subjects(data):
    parameters = fit(data.without({"c"}), members=2)
    assert parameters.fitted_on == ["a", "b"]
    assert accuracy(parameters, data.without({"a", "b"})) > 0.97


def test_a_family_that_is_left_out_has_no_say(data):
    parameters = fit(data.without({"c"}), {"classic", "adp"}, members=1)
    assert not np.array(parameters.layers[0].weights)[TVM].any()
    assert accuracy(parameters, data.without({"a", "b"})) < 0.55


def test_folds_keep_a_subjects_records_together_and_share_out_the_af():
    names = {"e001a": 90, "e001b": 0, "p": 80, "q": 0, "r": 0}
    records = [LabelledRecord(name, np.arange(100.0), [(0, s)] if s else []) for name, s in names.items()]
    assert deal_folds(records, 2) == [{"e001", "q"}, {"p", "r"}]


def test_examples_are_finite_and_labelled_by_their_last_beat():
    rng = np.random.default_rng(0)
    beats_s = np.cumsum(np.concatenate((rng.normal(1.2, 0.01, 2000), rng.lognormal(-0.9, 0.2, 2000))))
    descriptors, af = examples(LabelledRecord("x", beats_s, [(beats_s[2000], beats_s[-1])]), 60, rng)
    assert np.isfinite(descriptors).all()
    assert min(af.sum(), (~af).sum()) > 200
    assert np.mean((descriptors[:, 0] < np.log(0.65)) == af) > 0.93  # The first column is the latest rate.


def test_a_straps_faults_are_labelled_where_they_were_put():
    rng = np.random.default_rng(0)
    times, classes = with_strap_faults(np.arange(20_000.0), np.zeros(20_000, int), 0.02, rng)
    assert ((times % 1 > 0) == (classes == EXTRA)).all()
    assert (np.diff(times[classes != EXTRA]) > 1).tolist() == (
        classes[classes != EXTRA][1:] == AFTER_MISSED
    ).tolist()
    assert np.mean(classes != NORMAL) == pytest.approx(0.02, abs=0.003)


def test_a_piece_labels_the_last_three_beats_and_leaves_af_unjudged():
    early = np.arange(3000) % 10 == 5
    beats_s = np.cumsum(np.where(early, 0.5, 1.0))
    record = LabelledRecord("x", beats_s, [(beats_s[1000], beats_s[2000])], np.where(early, "V", "N"))
    source = Source.of("mitdb", record)
    assert np.flatnonzero(source.classes == UNJUDGED).tolist() == list(range(999, 1999))
    assert not np.any((source.starts > 1000) & (source.starts < 1900))
    for piece in islice(pieces([source], np.ones(1), np.random.default_rng(0)), 20):
        assert np.isfinite(piece.descriptors).all()
        assert (piece.classes[2:, 2] == piece.classes[:-2, 0]).all()
        ectopic = np.flatnonzero(piece.classes[1:, 0] == ECTOPIC) + 1
        assert not len(ectopic) or np.median(piece.rr_ms[ectopic] / piece.rr_ms[ectopic - 1]) < 0.7


def test_the_weighing_of_an_ecg_finds_the_term_that_tells_af():
    rng = np.random.default_rng(0)
    records = []
    for af in [True, False] * 100:
        terms = np.column_stack((np.ones(3), rng.normal(0, 2, 3), rng.normal(4 * af - 2, 2, 3)))
        records.append(
            waveform_fitting.Judged(
                "challenge-2017", "x", [10, 20, 30], terms, np.full(3, af), np.full(3, True)
            )
        )
    _, useless, telling = waveform_fitting.fit(records)
    assert telling > 5 * abs(useless)
