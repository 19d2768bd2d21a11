"""A report as comma-separated values, at full precision."""

import csv
import io
from collections.abc import Sequence

from spatialcp._reports.escaping import csv_cell
from spatialcp._reports.panels import Cell, Panel
from spatialcp._reports.report import Report


def csv_of(report: Report, table: str | None) -> str:
    rows = _all_rows(report) if table is None else _rows_of(report.panel(table))
    width = max(map(len, rows))
    padded = ([*map(csv_cell, row), *[""] * (width - len(row))] for row in rows)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(padded)
    return text.getvalue()


def _rows_of(panel: Panel) -> list[Sequence[Cell]]:
    return [panel.header, *panel.rows]


def _all_rows(report: Report) -> list[Sequence[Cell]]:
    rows: list[Sequence[Cell]] = [[report.title], *report.facts]
    for panel in report.shown_panels():
        rows += [[], *_rows_of(panel)]
    for heading, remarks in report.remarks.items():
        rows += [[], *([heading.removesuffix("s"), remark] for remark in remarks)]
    return rows
