"""Beat detection against the offline libraries, on the same signals and by the same rules.

    python benchmarks/peers.py PHYSIONET_FOLDER [SET ...] [--no-peers]

    mitdb, nstdb/118e06   The first lead of a folder of annotated records, or of one record.
    em:6                  The first five minutes of every mitdb record, with an nstdb noise at that many dB.
    em:6:60               The same, with the first 60 s left clean.
    cold, cold:em:6       Ten excerpts of 10 s from every mitdb record, each fed to a new monitor and scored
                          after its first 0.5 s; clean, or with noise.
    leads                 Each lead of mitdb alone, and both together: the first five minutes of every record.
    leads:1:off           The same, with the first lead missing in the second and the fourth minute,
    leads:2:em:0          or with noise on the second lead in those minutes.

hrvstream streams each signal, with weights that were not fitted on its subject. The peers get it whole, with
their defaults. Only the second half of each noise is used, since the network is fitted on the first. nstdb's
own records, such as 118e06, hold noise from both halves.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
import wfdb
import wfdb.processing

from hrvstream.compiled.arrays import Floats
from hrvstream.monitor import EcgChunk, MonitorSettings
from hrvstream.recordings import Annotations, Recording, list_records, read_annotations
from hrvstream.research.evaluation.beats import BeatCounts, Comparison
from hrvstream.research.evaluation.published import publish
from hrvstream.research.tally import Tally, share
from hrvstream.simulate.noise import mix_noise

SETS = (
    "mitdb svdb em:12 em:6 em:0 em:-6 em:0:60 em:-6:60 ma:6 ma:0 bw:0 cold cold:em:6 "
    "leads leads:1:off leads:2:off leads:1:em:0 leads:2:em:0"
)
MITDB_RECORDS = 48
MIXED_S = 300
EXCERPTS, EXCERPT_S, UNSCORED_S = 10, 10, 0.5

PEERS: dict[str, Callable[[Floats, float], Floats]] = {
    "NeuroKit2": lambda ecg, fs: neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg, fs), fs)[1]["ECG_R_Peaks"],
    "SleepECG": sleepecg.detect_heartbeats,
    "XQRS": lambda ecg, fs: wfdb.processing.xqrs_detect(ecg, fs, verbose=False),
}


@dataclass(frozen=True, slots=True)
class Result(Tally):
    beats: BeatCounts = field(default_factory=BeatCounts)
    beats_while_ok: BeatCounts = field(default_factory=BeatCounts)
    ok_s: float = 0.0
    duration_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Signal:
    record: Path
    number: int
    """Its place in the set, which chooses its stretch of noise."""
    leads: Floats
    """A row for each."""
    fs: int
    annotations: Annotations
    scored_from_s: float = 0.0

    @classmethod
    def read(cls, number: int, source: str) -> "Signal":
        record = wfdb.rdrecord(source)
        return cls(Path(source).absolute(), number, record.p_signal.T, record.fs, read_annotations(source))

    @property
    def duration_s(self) -> float:
        return self.leads.shape[1] / self.fs

    def only(self, lead: int) -> "Signal":
        return replace(self, leads=self.leads[lead : lead + 1])

    def cut(self, start_s: int, length_s: int) -> "Signal":
        leads = self.leads[:, start_s * self.fs : (start_s + length_s) * self.fs]
        moved = replace(self.annotations, times_s=self.annotations.times_s - start_s)
        return replace(self, leads=leads, annotations=moved)

    def with_noise(self, lead: int, name: str, level_db: str, where: np.ndarray | slice) -> "Signal":
        noise = wfdb.rdrecord(str(self.record.parent.parent / "nstdb" / name), channels=[0])
        unfitted = noise.p_signal[noise.sig_len // 2 :, 0]
        own = np.roll(unfitted, -self.number * len(unfitted) // MITDB_RECORDS)
        beats_s, leads = self.annotations.beat_times_s, self.leads.copy()
        leads[lead, where] = mix_noise(leads[lead], self.fs, beats_s, own, noise.fs, float(level_db))[where]
        return replace(self, leads=leads)

    def ours(self) -> Result:
        def chunks(_: float) -> Iterator[EcgChunk]:
            yield EcgChunk({str(at): lead for at, lead in enumerate(self.leads, 1)}, self.fs, t=0.0)

        recording = Recording(self.record.name, "ecg", 0.0, self.duration_s, chunks, self.fs, "mV")
        published = publish(recording, MonitorSettings(), self.record)
        comparison = Comparison.of(self.annotations, np.array(published.beats_s), self.duration_s)
        while_ok = comparison.counts_among(np.array(published.beats_ok, dtype=np.bool_))
        return Result(comparison.counts(self.scored_from_s), while_ok, published.ok_s, self.duration_s)

    def theirs(self, peer: str) -> Result:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found_s = np.asarray(PEERS[peer](np.nan_to_num(self.leads[0]), self.fs)) / self.fs
        return Result(Comparison.of(self.annotations, found_s, self.duration_s).counts(self.scored_from_s))


def against_peers(name: str, peers: list[str], numbered: tuple[int, str]) -> list[Result]:
    """Each peer's result, and then ours."""
    signal = Signal.read(*numbered).only(0)
    match name.split(":"):
        case ["cold", *noise]:
            signal = signal.with_noise(0, *noise, slice(None)) if noise else signal
            starts_s = (np.arange(EXCERPTS) + 0.5) * signal.duration_s / EXCERPTS
            signals = [replace(signal.cut(int(t), EXCERPT_S), scored_from_s=UNSCORED_S) for t in starts_s]
        case [noise, level_db, *clean_s]:
            noisy = slice(round(float(*clean_s) * signal.fs), None)
            signals = [signal.cut(0, MIXED_S).with_noise(0, noise, level_db, noisy)]
        case _:
            signals = [signal]
    detectors = [*(partial(Signal.theirs, peer=peer) for peer in peers), Signal.ours]
    return [sum(map(detector, signals), Result()) for detector in detectors]


def by_leads(name: str, numbered: tuple[int, str]) -> list[Result]:
    """With the first lead, the second, whichever of them did better on this record, and both."""
    signal = Signal.read(*numbered).cut(0, MIXED_S)
    faulty = np.arange(signal.leads.shape[1]) // (60 * signal.fs) % 2 == 1
    match name.split(":")[1:]:
        case [lead, "off"]:
            signal.leads[int(lead) - 1, faulty] = np.nan
        case [lead, noise, level_db]:
            signal = signal.with_noise(int(lead) - 1, noise, level_db, faulty)
        case [_, *_]:
            raise ValueError(f"there is no set {name}; see --help")
    alone = [signal.only(lead).ours() for lead in (0, 1)]
    return [*alone, max(alone, key=lambda result: result.beats.f1 or 0), signal.ours()]


def print_head(*titles: str) -> None:
    print(f"\n| F1, % | {' | '.join(titles)} | Its Se, % | Time `ok`, % | True beats in `ok`, % |")
    print("|---" * (len(titles) + 4) + "|")


def print_row(name: str, by_record: Iterator[list[Result]]) -> None:
    totals = [sum(results, Result()) for results in zip(*by_record, strict=True)]
    last = totals[-1]
    shares = [*(total.beats.f1 for total in totals), last.beats.sensitivity]
    shares += [share(last.ok_s, last.duration_s), last.beats_while_ok.positive_predictivity]
    cells = ("-" if value is None else f"{100 * value:.2f}" for value in shares)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("physionet", type=Path, help="the folder that holds mitdb/, svdb/ and nstdb/")
    parser.add_argument("sets", nargs="*", default=SETS.split())
    parser.add_argument("--no-peers", action="store_true", help="run hrvstream alone")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth record")
    parser.add_argument("--jobs", type=int, help="processes; by default, one to a core")
    arguments = parser.parse_intermixed_args()
    peers = [] if arguments.no_peers else list(PEERS)
    of_leads = [name for name in arguments.sets if name.partition(":")[0] == "leads"]

    def records(name: str) -> list[tuple[int, str]]:
        path = arguments.physionet / ("mitdb" if ":" in name or name in ("cold", "leads") else name)
        return list(enumerate(list_records(str(path)) if path.is_dir() else [str(path)]))[:: arguments.every]

    with ProcessPoolExecutor(arguments.jobs) as pool:
        if others := [name for name in arguments.sets if name not in of_leads]:
            print_head(*peers, "hrvstream")
        for name in others:
            print_row(name, pool.map(partial(against_peers, name, peers), records(name)))
        if of_leads:
            print_head("First lead", "Second lead", "Each record's better", "Both")
        for name in of_leads:
            print_row(name, pool.map(partial(by_leads, name), records(name)))


if __name__ == "__main__":
    main()
