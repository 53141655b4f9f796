"""Where `analyze --annotations` writes, and with which weights."""

import os
from pathlib import Path

from hrvstream.cli.sources import download_progress
from hrvstream.config import Settings
from hrvstream.errors import InputError
from hrvstream.monitor import Monitor
from hrvstream.recordings import Progress, Recording, SourceOptions, resolve_record, source_name
from hrvstream.recordings.wfdb_record import header_path
from hrvstream.research.evaluation.annotation_files import check_extension, check_writable
from hrvstream.research.evaluation.jobs import expand
from hrvstream.research.evaluation.published import prepare


def annotation_files(
    given: list[str], extension: str, folder: Path | None, annotator: str | None
) -> dict[str, Path]:
    """By source. A folder or a database stands for its records. All are checked before any is written."""
    check_extension(extension, "--annotations")
    files: dict[str, Path] = {}
    with download_progress() as progress:
        for one in given:
            for source in [one] if one == "-" or _is_file_or_record(Path(one)) else expand([one], progress):
                record = _record(source, annotator, progress)
                files[source] = (folder or record.parent) / f"{record.name}.{extension}"
    if folder:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    writers: dict[str, str] = {}
    for source, path in files.items():
        if (other := writers.setdefault(os.path.realpath(path), source)) != source:
            raise InputError(f"{other} and {source} would both be written to {path}")
        if annotator == extension or os.path.realpath(source) == os.path.realpath(path):
            raise InputError(f"the beats are read from a .{extension} file; choose another extension")
        check_writable(path)
    return files


def held_out_monitor(
    source: str, options: SourceOptions, recording: Recording, settings: Settings
) -> Monitor:
    record = Path(os.path.abspath(_record(source, options.annotator)))
    return prepare(recording, settings.monitor_for(recording.name), record)[0]


def _is_file_or_record(path: Path) -> bool:
    return not path.is_dir() and (path.exists() or header_path(path).is_file())


def _record(source: str, annotator: str | None, progress: Progress | None = None) -> Path:
    """Without extension. Any other recording has its stream's name, beside its file if it has one."""
    try:
        return resolve_record(source, progress, signals=False, annotator=annotator)
    except InputError:
        return (Path(source).parent if Path(source).is_file() else Path()) / source_name(source)
