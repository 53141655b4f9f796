"""Scores anyone's annotation file, by the rules that score our own beats, kinds and rhythm."""

from pathlib import Path

from hrvstream.ecg.network import SHIPPED
from hrvstream.monitor.events import BeatKind
from hrvstream.recordings import Annotations, Recording
from hrvstream.research.beats.held_out import held_out_weights
from hrvstream.research.evaluation.annotation_files import is_held_out, is_ours
from hrvstream.research.evaluation.beats import Comparison
from hrvstream.research.evaluation.databases import labels_beat_kinds
from hrvstream.research.evaluation.kinds import SCORED
from hrvstream.research.evaluation.records import Score, score_beats
from hrvstream.research.rhythm.held_out import held_out_monitor
from hrvstream.research.rhythm.reference import af_spans
from hrvstream.research.rhythm.scoring import RhythmScore
from hrvstream.research.spans import overlap_s

_KINDS: dict[str, BeatKind] = dict.fromkeys("NLRB", "normal")
_KINDS |= {symbol: scored.kind for scored in SCORED.values() for symbol in scored.symbols}


def score_tested(
    recording: Recording,
    beats: Annotations | None,
    rhythms: Annotations | None,
    tested: Annotations,
    record: Path,
) -> Score:
    duration_s, within = recording.duration_s, tested.beat_times_s <= recording.duration_s
    kinds = [_KINDS.get(symbol, "unknown") for symbol in tested.beat_symbols[within].tolist()]
    score = Score(
        duration_s,
        fitted_records=is_ours(tested) and _was_fitted_on(recording, record, is_held_out(tested)),
        files_with_kinds=is_ours(tested) or bool(set(kinds) - {"normal", "unknown"}),
        files_with_rhythms=any(note.startswith("(") for note in tested.aux_notes),
    )
    if rhythms:
        true, called = af_spans(rhythms, duration_s), af_spans(tested, duration_s)
        af_s, called_s = (sum(end - at for at, end in spans) for spans in (true, called))
        score += Score(rhythm=RhythmScore(duration_s, af_s, called_s, overlap_s(called, true)))
    if beats and not (is_ours(tested) and recording.kind == "rr"):  # Those are the reference's own beats.
        comparison = Comparison.of(beats, tested.beat_times_s[within], duration_s)
        score += score_beats(comparison, kinds if labels_beat_kinds(record, beats) else None)
    return score


def _was_fitted_on(recording: Recording, record: Path, held_out: bool) -> bool:
    weights = held_out_weights(record) if recording.kind == "ecg" else SHIPPED
    if held_out:
        return weights is None
    return weights != SHIPPED or held_out_monitor(recording.name)[1] is not None
