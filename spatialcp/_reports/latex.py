"""A report as a LaTeX fragment, with booktabs' rules."""

from collections.abc import Sequence

from spatialcp._reports.escaping import latex
from spatialcp._reports.panels import Panel
from spatialcp._reports.report import Report


def latex_of(report: Report, table: str | None) -> str:
    if table is not None:
        return _table(report.panel(table)) + "\n"
    above, below = (_tabular(r"lp{0.72\linewidth}", facts) for facts in report.facts_around())
    tables = [rf"\textbf{{{report.title}}}", above, *map(_table, report.shown_panels()), below]
    parts = [
        r"\begin{center}\small\setlength{\tabcolsep}{4pt}",
        *(rf"{part}\par\medskip" for part in tables),
        r"\end{center}",
    ]
    for heading, remarks in report.remarks.items():
        parts += [
            rf"{{\footnotesize\noindent\textbf{{{heading}}}",
            r"\begin{enumerate}",
            *(rf"\item {latex(remark)}" for remark in remarks),
            r"\end{enumerate}}",
        ]
    return "\n".join(parts) + "\n"


def _table(panel: Panel) -> str:
    rows = panel.formatted()
    label = r"p{0.26\linewidth}" if max(len(row[0]) for row in rows) > 30 else "l"
    return _tabular(label + "r" * (len(panel.header) - 1), [panel.header], rows)


def _tabular(columns: str, *sections: Sequence[Sequence[str]]) -> str:
    body = "\n\\midrule\n".join(
        "\n".join(" & ".join(map(latex, row)) + r" \\" for row in section) for section in sections
    )
    return f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\n\\bottomrule\n\\end{{tabular}}"
