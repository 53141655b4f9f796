"""`hrvstream evaluate`: the live pipeline against annotations."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from hrvstream.cli import sources
from hrvstream.cli.service_options import ConfigOption, FaultOption
from hrvstream.errors import InputError

_RECORDS_HELP = "WFDB records, folders of them, or PhysioNet names such as mitdb/100 or mitdb."
_LEADS_HELP = "Use at most this many of each record's leads: 1 for the first alone. [default: the setting]"
_TEST_HELP = "Score this annotation file of each record, in place of our own beats."
_TEST_DIR_HELP = "Where those files are. By default, beside the records."
_HELD_OUT = ". `analyze --held-out` uses the weights that `evaluate` does"
_SCORED = ("beats", "af", "challenge_2015")


def evaluate(
    records: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help=_RECORDS_HELP, show_default=False)
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    reference: sources.ReferenceOption = None,
    test: Annotated[str | None, typer.Option("--test", metavar="EXT", help=_TEST_HELP)] = None,
    test_dir: Annotated[Path | None, typer.Option("--test-dir", metavar="DIR", help=_TEST_DIR_HELP)] = None,
    processes: sources.JobsOption = None,
    fs: sources.FsOption = None,
    unit: sources.UnitOption = None,
    channel: sources.ChannelOption = None,
    max_leads: Annotated[int | None, typer.Option("--max-leads", metavar="N", help=_LEADS_HELP)] = None,
    kind: sources.KindOption = None,
    annotator: sources.AnnotatorOption = None,
    config: ConfigOption = None,
    fault: FaultOption = None,
) -> None:
    """Score beats, rhythm and alarms against annotations."""
    from hrvstream.config import load_settings
    from hrvstream.recordings import open_source
    from hrvstream.research.evaluation import text
    from hrvstream.research.evaluation.annotation_files import check_extension
    from hrvstream.research.evaluation.databases import subset_of
    from hrvstream.research.evaluation.figures import figures, of_annotations, record_figures
    from hrvstream.research.evaluation.jobs import Job, expand, run_all
    from hrvstream.research.evaluation.records import Score
    from hrvstream.simulate.fault_kinds import OF_THE_CLOCK, Fault

    settings = load_settings(config, monitor={"max_leads": max_leads})
    options = sources.source_options(fs, unit, channel, kind, annotator)
    faults = tuple(map(Fault.parse, fault or ()))
    if unscorable := OF_THE_CLOCK & {one.kind for one in faults}:
        raise InputError(
            f"the fault {min(unscorable)} changes the timestamps, by which annotations are matched"
        )
    if test is not None:
        check_extension(test, "--test")
        if faults or config or max_leads:
            raise InputError("--test analyses nothing, so --fault, --config and --max-leads have no effect")
    elif test_dir:
        raise InputError("--test-dir goes with --test")
    jobs, refused = [], {}
    with sources.download_progress() as progress:
        found = expand(records, progress)
        if test_dir and len({Path(source).name for source in found}) < len(found):
            raise InputError("two records have the same name, and --test-dir can't hold a file for each")
        for source in found:  # Downloads happen here, where their progress can be shown.
            try:
                monitor = settings.monitor_for(open_source(source, options, progress).name)
                own = replace(options, max_leads=monitor.max_leads)
                jobs.append(Job(source, own, reference, monitor, faults, test, test_dir))
            except InputError as error:
                refused[source] = str(error)
    scores: dict[str, Score] = {}
    parts: dict[str, Score] = {}
    for done, (job, result) in enumerate(run_all(jobs, 1 if test else processes) if jobs else (), 1):
        if isinstance(result, InputError):
            refused[job.source] = str(result)
        else:
            scores[job.source] = result
            if subset := subset_of(job.record()):
                parts[subset] = parts.get(subset, Score()) + result
        end = "\r" if sys.stderr.isatty() and done < len(jobs) else "\n"
        print(f"Scored {done} of {len(jobs)} records", end=end, file=sys.stderr, flush=True)
    if scores:
        distinct = len({Path(source).name for source in scores}) == len(scores)
        rows = {Path(s).name if distinct else s: record_figures(scores[s]) for s in found if s in scores}
        gross = figures(total := sum(scores.values(), Score()))
        subsets = {name: figures(parts[name]) for name in sorted(parts)} if len(parts) > 1 else {}
        if test:
            rows, subsets = ({k: of_annotations(v, total) for k, v in one.items()} for one in (rows, subsets))
            gross = of_annotations(gross, total)
        document = {"records": rows, "subsets": subsets, "gross": gross, "refused": refused}
        print(json.dumps(document, indent=2) if as_json else text.report(rows, subsets, gross))
        if unscored := sum(not any(row[part] for part in _SCORED) for row in rows.values()):
            print(f"{unscored} of {len(rows)} records have no annotations to score against", file=sys.stderr)
        if fitted := total.fitted_records:
            model, remedy = (
                ("The weights behind these files were", _HELD_OUT) if test else ("The beat network was", "")
            )
            print(f"{model} fitted on {fitted} of these records: they are no test{remedy}", file=sys.stderr)
    if refused:
        raise InputError("\nhrvstream: ".join(refused.values()))
