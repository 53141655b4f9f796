"""Files and PhysioNet records as chunks. `open_source` takes anything that a SOURCE argument can name."""

from hrvstream.recordings.annotations import Annotations
from hrvstream.recordings.recording import Kind, Progress, Recording, SourceOptions
from hrvstream.recordings.sources import (
    list_records,
    open_source,
    read_annotations,
    resolve_record,
    source_name,
)

__all__ = [
    "Annotations",
    "Kind",
    "Progress",
    "Recording",
    "SourceOptions",
    "list_records",
    "open_source",
    "read_annotations",
    "resolve_record",
    "source_name",
]
