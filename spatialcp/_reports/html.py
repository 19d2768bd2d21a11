"""A report as an HTML fragment, which keeps its rules and alignment in Word and LibreOffice."""

from collections.abc import Sequence
from html import escape

from spatialcp._reports.report import Report

# The classes stop MathJax from reading a name with dollar signs as mathematics.
_OPENING = '<div class="spatialcp tex2jax_ignore mathjax_ignore" style="max-width:52em">'
# Word processors join tables that have no text between them.
_GAP = '<p style="margin:0;font-size:6pt">&nbsp;</p>'
_TABLE = '<table width="100%" cellspacing="0" cellpadding="3" style="border-collapse:collapse">'


def html_of(report: Report, table: str | None) -> str:
    panels = report.shown_panels() if table is None else [report.panel(table)]
    parts = [_table([panel.header, *panel.formatted()], has_header=True) for panel in panels]
    if table is None:
        above, below = (_table(facts, has_header=False) for facts in report.facts_around())
        parts = [f"<p><strong>{escape(report.title)}</strong></p>", above, *parts, below]
        for heading, remarks in report.remarks.items():
            items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
            parts.append(f"<p><strong>{heading}</strong></p><ol>{items}</ol>")
    body = "\n".join(parts).replace("</table>\n", f"</table>\n{_GAP}\n")
    return f'<meta charset="utf-8">{_OPENING}\n{body}\n</div>'


def _table(rows: Sequence[Sequence[str]], has_header: bool) -> str:
    """Word ignores style sheets, and rules that are not a cell's own."""
    lines = []
    for number, row in enumerate(rows):
        is_header = has_header and number == 0
        rules = "border-top:1.5pt solid;" if number == 0 else ""
        if is_header:
            rules += "border-bottom:0.75pt solid;"
        if number == len(rows) - 1:
            rules += "border-bottom:1.5pt solid;"
        line = _row(row, rules, has_header=has_header, is_header=is_header)
        lines.append(f"<thead>{line}</thead>" if is_header else line)
    return "\n".join([_TABLE, *lines, "</table>"])


def _row(texts: Sequence[str], rules: str, has_header: bool, is_header: bool) -> str:
    cells = []
    for position, text in enumerate(texts):
        is_label = position == 0
        tag = "th" if is_header or is_label else "td"
        side = "right" if has_header and not is_label else "left"
        style = f"{rules}text-align:{side};padding:1.5pt 6pt;font-size:10pt"
        if has_header and not is_header:
            style += ";font-weight:normal"
        # LibreOffice ignores nowrap, and squeezes a column that has no width.
        width = f' width="{34 if has_header else 16}%"' if is_label else ""
        opening = f'<{tag} align="{side}" valign="top"{width} style="{style}">'
        cells.append(f"{opening}{escape(text)}</{tag}>")
    return f"<tr>{''.join(cells)}</tr>"
