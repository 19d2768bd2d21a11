"""What a summary holds, whatever it is rendered as."""

from spatialcp._checks import check_choice
from spatialcp._reports.panels import Panel
from spatialcp._reports.text import WIDTH, fact_lines, remark_lines, table_lines
from spatialcp._storage import stored_record

_LEADING = ("Formula", "Model", "Best setting", "Event", "Rows used")  # the facts above the tables
_TABLES = {
    "Error": "errors",
    "Coefficients": "coefficients",
    "Matérn": "covariance",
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
        above = [fact for fact in self.facts if fact[0] in leading]
        below = [fact for fact in self.facts if fact[0] not in leading]
        return above, below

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
