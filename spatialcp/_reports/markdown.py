"""A report as Markdown with pipe tables."""

from spatialcp._reports.escaping import markdown
from spatialcp._reports.panels import Panel
from spatialcp._reports.report import Facts, Report


def markdown_of(report: Report, table: str | None) -> str:
    if table is not None:
        return _table(report.panel(table)) + "\n"
    above, below = map(_facts, report.facts_around())
    parts = [f"**{report.title}**", above, *map(_table, report.shown_panels()), below]
    for heading, remarks in report.remarks.items():
        items = (f"{number}. {markdown(remark)}" for number, remark in enumerate(remarks, 1))
        parts += [f"**{heading}**", "\n".join(items)]
    return "\n\n".join(parts) + "\n"


def _facts(facts: Facts) -> str:
    return "\n".join(f"- **{label}:** {markdown(value)}" for label, value in facts)


def _table(panel: Panel) -> str:
    rows = [list(map(markdown, row)) for row in [panel.header, *panel.formatted()]]
    first, *rest = (max(3, *map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, [":".ljust(first, "-"), *(":".rjust(width, "-") for width in rest)])
    lines = ([label.ljust(first), *map(str.rjust, cells, rest)] for label, *cells in rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
