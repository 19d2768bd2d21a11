"""The public summary. Whatever a user named stays text in each of its renderings."""

from spatialcp._reports.csv import csv_of
from spatialcp._reports.html import html_of
from spatialcp._reports.latex import latex_of
from spatialcp._reports.markdown import markdown_of
from spatialcp._reports.panels import Panel
from spatialcp._reports.report import Facts, Report
from spatialcp._reports.spelling import (
    can_encode,
    console_encodings,
    default_encodings,
    is_encoding,
)
from spatialcp._reports.text import table_lines
from spatialcp._storage import Stored, public


@public
class Summary(Stored):
    """A report that prints as text, displays in a notebook, and exports.

    Returned by :meth:`GenCpResults.summary` and :meth:`Comparison.summary`. Each
    ``as_*`` method takes `table`, one of :attr:`tables`, to export that table alone.

    Examples
    --------
    >>> from spatialcp import datasets, gencp
    >>> res = gencp("log(zinc) ~ sqrt(dist) + elev", datasets.load_meuse(), ["x", "y"])
    >>> "toprule" in res.summary().as_latex()
    True
    >>> res.summary().tables
    ['covariance', 'errors', 'coefficients']
    """

    def __init__(
        self, title: str, facts: Facts, panels: list[Panel], notes: list[str], warnings: list[str]
    ) -> None:
        by_heading = {"Notes": notes, "Warnings": warnings}
        remarks = {heading: texts for heading, texts in by_heading.items() if texts}
        self._report = Report(title=title, facts=facts, panels=panels, remarks=remarks)

    def __repr__(self) -> str:
        # `print` does not say where the text is going.
        return self._text(None, default_encodings())

    def _repr_html_(self) -> str:
        return self.as_html()

    @property
    def tables(self) -> list[str]:
        """The names of its tables."""
        return self._report.tables

    def as_text(self, table: str | None = None, *, encoding: str | None = None) -> str:
        """Plain text, within 80 columns.

        Characters that `encoding` lacks give way to look-alikes, such as "R2" for "R²". By
        default it is the encoding of ``sys.stdout``; for a file, give the file's.
        """
        if encoding is None:
            return self._text(table, console_encodings())
        if not is_encoding(encoding):
            raise ValueError(
                f"encoding={encoding!r} is not recognised. Give one such as 'utf-8' or 'cp1250'."
            )
        return self._text(table, [encoding])

    def _text(self, table: str | None, encodings: list[str]) -> str:
        text = _text_of(self._report, table)
        if can_encode(text, encodings):
            return text
        return _text_of(self._report.spelt_for(encodings), table)

    def as_markdown(self, table: str | None = None) -> str:
        """Markdown with pipe tables, as GitHub, Quarto and pandoc read it."""
        return markdown_of(self._report, table)

    def as_html(self, table: str | None = None) -> str:
        """An HTML fragment, which keeps its rules and alignment in Word and LibreOffice."""
        return html_of(self._report, table)

    def as_latex(self, table: str | None = None) -> str:
        """A LaTeX fragment, which needs the booktabs package. One table is a bare tabular."""
        return latex_of(self._report, table)

    def as_csv(self, table: str | None = None) -> str:
        """Comma-separated values, at full precision.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        return csv_of(self._report, table)


def _text_of(report: Report, table: str | None) -> str:
    if table is None:
        return report.as_text()
    return "\n".join(table_lines([report.panel(table)]))
