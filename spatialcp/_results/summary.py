"""A summary, and its renderings. Whatever a user named stays text in each of them."""

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

from spatialcp._results.panels import Cell, Panel
from spatialcp._storage import Stored, public

_WIDTH = 78
_OWN_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}


@public
class Summary(Stored):
    """A report that prints as text, displays in a notebook, and exports.

    Returned by :meth:`GenCpResults.summary` and :meth:`Comparison.summary`.

    Examples
    --------
    >>> from spatialcp import datasets, gencp
    >>> res = gencp("log(zinc) ~ sqrt(dist) + elev", datasets.load_meuse(), ["x", "y"])
    >>> "toprule" in res.summary().as_latex()
    True
    """

    def __init__(
        self,
        title: str,
        facts: list[tuple[str, str]],
        panels: list[Panel],
        notes: list[str],
        warnings: list[str],
    ) -> None:
        self._title, self._facts, self._panels = title, facts, panels
        self._remarks = {k: v for k, v in (("Notes", notes), ("Warnings", warnings)) if v}

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Plain text, within 80 columns."""
        rule = "=" * _WIDTH
        lines = [self._title.center(_WIDTH).rstrip(), rule]
        indent = max(len(label) for label, _ in self._facts) + 3
        for label, value in self._facts:
            lines += _wrapped(value, f"{label}:".ljust(indent))
        for panel in self._panels:
            for block in _text_blocks(panel):
                lines += [rule, *block]
        lines.append(rule)
        for heading, remarks in self._remarks.items():
            lines += ["", f"{heading}:"]
            for number, remark in enumerate(remarks, 1):
                lines += _wrapped(remark, f"[{number}] ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """An HTML fragment."""

        def row(cells: list[str], tag: str, rest: str = "right") -> str:
            return (
                "<tr>"
                + "".join(
                    f'<{t} style="text-align:{side};padding:0.15em 0.7em">{html.escape(cell)}</{t}>'
                    for position, cell in enumerate(cells)
                    for t, side in [(tag, rest) if position else ("th", "left")]
                )
                + "</tr>"
            )

        opening = (
            '<table style="border-collapse:collapse;border-top:2px solid;'
            'border-bottom:2px solid;margin:0.7em 0">'
        )
        # The classes stop MathJax from reading a name with dollar signs as mathematics.
        parts = [
            '<div class="spatialcp tex2jax_ignore mathjax_ignore" style="max-width:52em">',
            f"<p><strong>{html.escape(self._title)}</strong></p>",
            opening,
            *(row([label, value], "td", "left") for label, value in self._facts),
            "</table>",
        ]
        for panel in self._panels:
            parts += [
                opening,
                f'<thead style="border-bottom:1px solid">{row(panel.header, "th")}</thead><tbody>',
                *(row(cells, "td") for cells in panel.formatted()),
                "</tbody></table>",
            ]
        for heading, remarks in self._remarks.items():
            items = "".join(f"<li>{html.escape(remark)}</li>" for remark in remarks)
            parts.append(f"<p><strong>{heading}</strong></p><ol>{items}</ol>")
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs the booktabs package."""

        def tabular(columns: str, *sections: list[list[str]]) -> str:
            body = "\n\\midrule\n".join(
                "\n".join(" & ".join(map(_latex, row)) + r" \\" for row in section)
                for section in sections
            )
            return (
                f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\n\\bottomrule\n"
                "\\end{tabular}\\par\\medskip"
            )

        parts = [
            r"\begin{center}\small\setlength{\tabcolsep}{4pt}",
            rf"\textbf{{{_latex(self._title)}}}\par\medskip",
            tabular(r"lp{0.72\linewidth}", [list(fact) for fact in self._facts]),
        ]
        for panel in self._panels:
            rows = panel.formatted()
            label = r"p{0.26\linewidth}" if max(len(row[0]) for row in rows) > 30 else "l"
            parts.append(tabular(label + "r" * (len(panel.header) - 1), [panel.header], rows))
        parts.append(r"\end{center}")
        for heading, remarks in self._remarks.items():
            items = [rf"\item {_latex(remark)}" for remark in remarks]
            parts += [
                rf"{{\footnotesize\noindent\textbf{{{heading}}}",
                r"\begin{enumerate}",
                *items,
                r"\end{enumerate}}",
            ]
        return "\n".join(parts) + "\n"

    def as_csv(self) -> str:
        """Comma-separated values, at full precision.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        rows: list[Sequence[Cell]] = [[self._title], *self._facts]
        for panel in self._panels:
            rows += [[], [*panel.header], *panel.rows]
        for heading, remarks in self._remarks.items():
            rows += [[], *([heading[:-1], remark] for remark in remarks)]
        width = max(map(len, rows))
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [*map(_csv_cell, row), *[""] * (width - len(row))] for row in rows
        )
        return text.getvalue()


class Summarised(Stored):
    """Results, which display as their summary."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _wrapped(text: str, prefix: str) -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=prefix,
        subsequent_indent=" " * len(prefix),
        break_on_hyphens=False,
    )


def _text_blocks(panel: Panel) -> Iterator[list[str]]:
    """The table as lines; long labels wrap, and columns that do not fit go below."""
    from statsmodels.iolib.table import SimpleTable

    rows = [panel.header, *panel.formatted()]
    widths = [min(max(len(row[j]) for row in rows), 22) + 2 for j in range(len(panel.header))]
    groups: list[list[int]] = [[]]
    for j in range(1, len(widths)):
        if sum(widths[k] for k in groups[-1]) + widths[j] > _WIDTH - min(widths[0], 18):
            groups.append([])
        groups[-1].append(j)
    for group in groups:
        spare = _WIDTH - sum(widths[j] for j in group) - max(len(row[0]) for row in rows)
        sizes = [widths[j] + max(0, min(spare // len(group), 4)) for j in group]
        sizes.insert(0, _WIDTH - sum(sizes))
        stacked = [
            list(
                zip_longest(
                    *(
                        textwrap.wrap(row[j], size - 2 * bool(j), break_on_hyphens=False) or [""]
                        for j, size in zip([0, *group], sizes, strict=True)
                    ),
                    fillvalue="",
                )
            )
            for row in rows
        ]
        style = {"colsep": "", "colwidths": sizes, "data_aligns": "l" + "r" * len(group)}
        bare = dict.fromkeys(["table_dec_above", "table_dec_below", "header_dec_below"], "")
        text = SimpleTable([line for row in stacked for line in row], txt_fmt=style | bare)
        lines = [line.rstrip() for line in text.as_text().splitlines()]
        lines.insert(len(stacked[0]), "-" * _WIDTH)
        yield lines


def _latex(text: str) -> str:
    if re.fullmatch(r"-[\d.]+(e[-+]\d+)?", text):
        return "$-$" + text[1:]
    escaped = "".join(_LATEX.get(c) or _latex_letter(c) for c in " ".join(text.split()))
    return escaped.replace("--", "-{}-")


def _latex_letter(character: str) -> str:
    """pdfLaTeX reads accented Latin letters, but neither Greek nor subscripts."""
    if character.isascii():
        return character
    name = unicodedata.name(character, "")
    if name.startswith("SUBSCRIPT") and character.isdigit():
        return rf"\textsubscript{{{unicodedata.digit(character)}}}"
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name)
    if greek is None:
        return character
    letter = greek[2].lower().replace("lamda", "lambda")
    if greek[1] == "SMALL":
        return "o" if letter == "omicron" else f"$\\{letter}$"
    if letter in _OWN_CAPITALS.split():
        return f"$\\{letter.title()}$"
    return {"eta": "H", "rho": "P", "chi": "X"}.get(letter, letter[0].upper())


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if cell is None or math.isnan(cell) else cell
