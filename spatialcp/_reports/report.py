"""What a summary holds, whatever it is rendered as."""

from dataclasses import replace
from functools import partial
from typing import Self

from spatialcp._checks import check_choice
from spatialcp._reports.panels import Cell, Panel
from spatialcp._reports.spelling import respelt
from spatialcp._reports.text import WIDTH, fact_lines, remark_lines, table_lines
from spatialcp._storage import stored_record

_LEADING = ("Formula", "Model", "Best setting", "Event", "Rows used")  # the facts above the tables
_TABLES = {
    "Error": "errors",
    "Coefficients": "coefficients",
    "Matérn": "covariance",
    "Matern": "covariance",  # respelt
    "Model": "ranking",
    "Cross-validation": "cv",
    "Other measures": "cv",
}

Facts = list[tuple[str, str]]  # labels and their values


@stored_record("report")
class Report:
    title: str
    facts: Facts
    panels: list[Panel]
    remarks: dict[str, list[str]]  # by heading

    @property
    def tables(self) -> list[str]:
        return [_TABLES[panel.header[0]] for panel in self.panels]

    def panel(self, table: str) -> Panel:
        return self.panels[self.tables.index(check_choice("table", table, self.tables))]

    def shown_panels(self) -> list[Panel]:
        """The covariance comes last, since it is not the answer."""
        return sorted(self.panels, key=lambda panel: _TABLES[panel.header[0]] == "covariance")

    def facts_around(self) -> tuple[Facts, Facts]:
        """Those above the tables, and those below."""
        leading = set(_LEADING)
        if sum(label == "Formula" for label, _ in self.facts) > 1:
            leading.remove("Formula")  # many would bury the answer
        above = [(label, text) for label, text in self.facts if label in leading]
        below = [(label, text) for label, text in self.facts if label not in leading]
        return above, below

    def spelt_for(self, encodings: list[str]) -> Self:
        """A copy for printing. Its text changes before it is laid out, so columns stay aligned."""
        spell = partial(respelt, encodings=encodings)
        panels = []
        for panel in self.panels:
            rows: list[list[Cell]] = [[spell(cell) for cell in row] for row in panel.formatted()]
            panels.append(Panel([spell(heading) for heading in panel.header], rows))
        return replace(
            self,
            facts=[(label, spell(text)) for label, text in self.facts],
            panels=panels,
            remarks={heading: list(map(spell, texts)) for heading, texts in self.remarks.items()},
        )

    def as_text(self) -> str:
        above, below = self.facts_around()
        lines = [
            f" {self.title} ".center(WIDTH, "="),
            *fact_lines(above),
            *table_lines(self.shown_panels()),
            *fact_lines(below),
            *remark_lines(self.remarks),
        ]
        return "\n".join(lines)
