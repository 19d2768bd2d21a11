"""A summary, and its renderings. Whatever a user named stays text in each of them."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, zip_longest

from spatialcp._checks import check_choice
from spatialcp._reports import escaping
from spatialcp._reports.panels import Cell, Panel
from spatialcp._storage import Stored, public

_WIDTH = 78
_LEADING = ("Formula", "Model", "Best setting", "Event", "Rows used")  # the facts above the tables
_TABLES = {
    "Error": "errors",
    "Coefficients": "coefficients",
    "Matérn": "covariance",
    "Model": "ranking",
    "Cross-validation": "cv",
    "Other measures": "cv",
}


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

    _is_brief = False  # a summary that an earlier release stored keeps its layout

    def __init__(
        self,
        title: str,
        facts: list[tuple[str, str]],
        panels: list[Panel],
        notes: list[str],
        warnings: list[str],
    ) -> None:
        self._title = title
        self._facts = facts
        self._panels = panels
        self._is_brief = True
        self._remarks = {k: v for k, v in (("Notes", notes), ("Warnings", warnings)) if v}

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    @property
    def tables(self) -> list[str]:
        """The names of its tables."""
        return [_TABLES[panel.header[0]] for panel in self._panels]

    def _chosen(self, table: str | None) -> list[Panel]:
        if table is None:
            return sorted(self._panels, key=lambda p: self._is_brief and p.header[0] == "Matérn")
        return [self._panels[self.tables.index(check_choice("table", table, self.tables))]]

    @property
    def _around(self) -> tuple[list[list[str]], list[list[str]]]:
        """The facts above the tables, and those below. Many formulas would bury the answer."""
        labels = [label for label, _ in self._facts]
        leading = _LEADING[labels.count("Formula") > 1 :]
        above = [list(fact) for fact in self._facts if fact[0] in leading]
        return above, [list(fact) for fact in self._facts if fact[0] not in leading]

    def as_text(self, table: str | None = None) -> str:
        """Plain text, within 80 columns."""
        rule = "=" * _WIDTH
        thin = "-" * _WIDTH
        tables = list[str]()
        for panel in self._chosen(table):
            for header, body in _text_blocks(panel):
                is_minor = tables and self._is_brief
                tables += [thin, *header, *body] if is_minor else [rule, *header, thin, *body]
        if table:
            return "\n".join([*tables, rule])
        if not self._is_brief:
            return self._as_stored([*tables, rule])
        above, below = map(_fact_lines, self._around)
        lines = [f" {self._title} ".center(_WIDTH, "="), *above, *tables, rule, *below]
        for heading, remarks in self._remarks.items():
            for number, remark in enumerate(remarks, 1):
                lines += _wrapped(
                    remark, f"{f'{heading}:' * (number == 1):{len(heading) + 2}}[{number}] "
                )
        return "\n".join(lines)

    def _as_stored(self, tables: list[str]) -> str:
        indent = max(len(label) for label, _ in self._facts) + 3
        facts = [line for k, text in self._facts for line in _wrapped(text, f"{k}:".ljust(indent))]
        lines = [self._title.center(_WIDTH).rstrip(), "=" * _WIDTH, *facts, *tables]
        for heading, remarks in self._remarks.items():
            numbered = (_wrapped(remark, f"[{k}] ") for k, remark in enumerate(remarks, 1))
            lines += ["", f"{heading}:", *chain(*numbered)]
        return "\n".join(lines)

    def as_markdown(self, table: str | None = None) -> str:
        """Markdown with pipe tables, as GitHub, Quarto and pandoc read it."""
        parts = [_markdown_table(panel) for panel in self._chosen(table)]
        text = escaping.markdown
        if not table:
            above, below = (
                "\n".join(f"- **{label}:** {text(value)}" for label, value in facts)
                for facts in self._around
            )
            parts = [f"**{self._title}**", above, *parts, below]
            for heading, remarks in self._remarks.items():
                items = (f"{number}. {text(remark)}" for number, remark in enumerate(remarks, 1))
                parts += [f"**{heading}**", "\n".join(items)]
        return "\n\n".join(parts) + "\n"

    def as_html(self, table: str | None = None) -> str:
        """An HTML fragment, which keeps its rules and alignment in Word and LibreOffice."""
        parts = [_html_table(panel.header, panel.formatted()) for panel in self._chosen(table)]
        if not table:
            above, below = (_html_table(None, facts) for facts in self._around)
            parts = [f"<p><strong>{html.escape(self._title)}</strong></p>", above, *parts, below]
            for heading, remarks in self._remarks.items():
                items = "".join(f"<li>{html.escape(remark)}</li>" for remark in remarks)
                parts.append(f"<p><strong>{heading}</strong></p><ol>{items}</ol>")
        # The classes stop MathJax from reading a name with dollar signs as mathematics.
        opening = '<div class="spatialcp tex2jax_ignore mathjax_ignore" style="max-width:52em">'
        # Word processors join tables that have no text between them.
        gap = '<p style="margin:0;font-size:6pt">&nbsp;</p>'
        body = "\n".join(parts).replace("</table>\n", f"</table>\n{gap}\n")
        return f'<meta charset="utf-8">{opening}\n{body}\n</div>'

    def as_latex(self, table: str | None = None) -> str:
        """A LaTeX fragment, which needs the booktabs package. One table is a bare tabular."""
        tables = []
        text = escaping.latex
        for panel in self._chosen(table):
            rows = panel.formatted()
            label = r"p{0.26\linewidth}" if max(len(row[0]) for row in rows) > 30 else "l"
            tables.append(_tabular(label + "r" * (len(panel.header) - 1), [panel.header], rows))
        if table:
            return tables[0] + "\n"
        above, below = (_tabular(r"lp{0.72\linewidth}", facts) for facts in self._around)
        tables = [rf"\textbf{{{self._title}}}", above, *tables, below]
        parts = [
            r"\begin{center}\small\setlength{\tabcolsep}{4pt}",
            *(rf"{part}\par\medskip" for part in tables),
            r"\end{center}",
        ]
        for heading, remarks in self._remarks.items():
            parts += [
                rf"{{\footnotesize\noindent\textbf{{{heading}}}",
                r"\begin{enumerate}",
                *(rf"\item {text(remark)}" for remark in remarks),
                r"\end{enumerate}}",
            ]
        return "\n".join(parts) + "\n"

    def as_csv(self, table: str | None = None) -> str:
        """Comma-separated values, at full precision.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        rows: list[Sequence[Cell]] = [[self._title], *self._facts]
        for panel in self._chosen(table):
            rows = [panel.header, *panel.rows] if table else [*rows, [], panel.header, *panel.rows]
        for heading, remarks in () if table else self._remarks.items():
            rows += [[], *([heading[:-1], remark] for remark in remarks)]
        width = max(map(len, rows))
        text = io.StringIO()
        padded = ([*map(escaping.csv_cell, row), *[""] * (width - len(row))] for row in rows)
        csv.writer(text, lineterminator="\n").writerows(padded)
        return text.getvalue()


class Summarised(Stored):
    """Results, which display as their summary."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _wrapped(text: str, prefix: str) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, prefix, " " * len(prefix), break_on_hyphens=False)
    return wrapper.wrap(text)


def _fact_lines(facts: list[list[str]]) -> list[str]:
    """A short fact goes at the end of an earlier line, if one has room."""
    lines: list[str] = []
    for label, value in facts:
        short = f"   {label}: {value}"
        room = [k for k, line in enumerate(lines) if len(line + short) <= _WIDTH]
        if label in ("Rows used", "Seed") and room:
            lines[room[-1]] += short.rjust(_WIDTH - len(lines[room[-1]]))
        else:
            lines += _wrapped(value, f"{label}: ".ljust(13))
    return lines


def _text_blocks(panel: Panel) -> Iterator[tuple[list[str], list[str]]]:
    """The header's lines and the body's; long labels wrap, and columns that do not fit go below."""
    rows = [panel.header, *panel.formatted()]
    bare_widths = [min(max(map(len, column)), 22) for column in zip(*rows, strict=True)]
    gap = 2 if sum(bare_widths) + 2 * (len(bare_widths) - 1) <= _WIDTH else 1
    widths = [width + gap for width in bare_widths]
    groups: list[list[int]] = [[]]
    for j in range(1, len(widths)):
        if sum(widths[k] for k in groups[-1]) + widths[j] > _WIDTH - min(widths[0], 18):
            groups.append([])
        groups[-1].append(j)
    for group in groups:
        spare = _WIDTH - sum(widths[j] for j in group) - max(len(row[0]) for row in rows)
        sizes = [widths[j] + max(0, min(spare // len(group), 4)) for j in group]
        sizes.insert(0, _WIDTH - sum(sizes))
        header, *body = (_row_lines([row[j] for j in [0, *group]], sizes, gap) for row in rows)
        yield header, list(chain(*body))


def _row_lines(cells: list[str], sizes: list[int], gap: int) -> list[str]:
    widths = [sizes[0], *(size - gap for size in sizes[1:])]
    columns = map(partial(textwrap.wrap, break_on_hyphens=False), cells, widths)
    return [
        "".join([label.ljust(sizes[0]), *map(str.rjust, rest, sizes[1:])]).rstrip()
        for label, *rest in zip_longest(*(lines or [""] for lines in columns), fillvalue="")
    ]


def _markdown_table(panel: Panel) -> str:
    rows = [list(map(escaping.markdown, row)) for row in [panel.header, *panel.formatted()]]
    first, *rest = (max(3, *map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, [":".ljust(first, "-"), *(":".rjust(width, "-") for width in rest)])
    lines = ([label.ljust(first), *map(str.rjust, cells, rest)] for label, *cells in rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _html_table(header: list[str] | None, rows: list[list[str]]) -> str:
    """Word ignores style sheets, and rules that are not a cell's own."""
    lines = []
    rows = [header, *rows] if header else rows
    for number, row in enumerate(rows):
        is_header = bool(header) and not number
        rules = "border-top:1.5pt solid;" * (not number) + "border-bottom:0.75pt solid;" * is_header
        rules += "border-bottom:1.5pt solid;" * (number == len(rows) - 1)
        cells = []
        for position, text in enumerate(row):
            tag = "th" if is_header or not position else "td"
            side = "right" if header and position else "left"
            style = f"{rules}text-align:{side};padding:1.5pt 6pt;font-size:10pt"
            style += ";font-weight:normal" * (bool(header) and not is_header)
            # LibreOffice ignores nowrap, and squeezes a column that has no width.
            width = "" if position else f' width="{34 if header else 16}%"'
            opening = f'<{tag} align="{side}" valign="top"{width} style="{style}">'
            cells.append(f"{opening}{html.escape(text)}</{tag}>")
        line = f"<tr>{''.join(cells)}</tr>"
        lines.append(f"<thead>{line}</thead>" if is_header else line)
    opening = (
        '<table width="100%" cellspacing="0" cellpadding="3" style="border-collapse:collapse">'
    )
    return "\n".join([opening, *lines, "</table>"])


def _tabular(columns: str, *sections: list[list[str]]) -> str:
    body = "\n\\midrule\n".join(
        "\n".join(" & ".join(map(escaping.latex, row)) + r" \\" for row in section)
        for section in sections
    )
    return f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\n\\bottomrule\n\\end{{tabular}}"
