"""Write a map as a CSV file."""

import codecs
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._maps.files.job import FileJob
from spatialcp._maps.files.rows import frames
from spatialcp._replacing import replacing
from spatialcp._reports.escaping import csv_cell

_BYTES_CHECKED = 4096
_WIDE_TEXT = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # which has zero bytes, as no other has


def write(job: FileJob) -> None:
    if job.has_old_file and not _is_text(job.first_bytes(_BYTES_CHECKED)):
        raise job.wrong_kind("a text file")
    with replacing(job.path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(frames(job, dates_as_text=True)):
            cells = pd.DataFrame({name: _cells(column) for name, column in frame.items()})
            header = [csv_cell(name) for name in frame.columns] if number == 0 else False
            cells.to_csv(file, header=header, index=False)


def _is_text(start: bytes) -> bool:
    return start.startswith(_WIDE_TEXT) or b"\0" not in start


def _cells(column: pd.Series) -> Any:
    if str(column.dtype) == "geometry":
        import shapely

        return shapely.to_wkt(np.asarray(column), rounding_precision=-1)
    if column.dtype.kind in "OUT":
        return column.map(lambda value: csv_cell(value) if isinstance(value, str) else value)
    return column
