"""The parts of a report as plain text, within 80 columns."""

import textwrap
from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

from spatialcp._reports.panels import Panel

WIDTH = 78
RULE = "=" * WIDTH
THIN_RULE = "-" * WIDTH
_FACT_INDENT = 13  # the longest label, "Coordinates: "
_SHORT_FACTS = ("Rows used", "Seed")
_WIDEST_COLUMN = 22  # longer cells wrap
_LEAST_FOR_LABELS = 18  # long labels are left this much before columns go below
_MOST_PADDING = 4  # more would part the figures of a row


class Block(NamedTuple):
    """The lines of as many of a table's columns as fit side by side."""

    header: list[str]
    body: list[str]


def table_lines(panels: list[Panel]) -> list[str]:
    """The first block stands out, and thin rules divide the rest."""
    first, *others = (block for panel in panels for block in blocks_of(panel))
    lines = [RULE, *first.header, THIN_RULE, *first.body]
    for block in others:
        lines += [THIN_RULE, *block.header, *block.body]
    return [*lines, RULE]


def remark_lines(remarks: dict[str, list[str]]) -> list[str]:
    lines = []
    for heading, texts in remarks.items():
        for number, text in enumerate(texts, 1):
            label = f"{heading}:" if number == 1 else ""
            lines += wrapped(text, f"{label.ljust(len(heading) + 2)}[{number}] ")
    return lines


def wrapped(text: str, prefix: str) -> list[str]:
    indent = " " * len(prefix)
    return textwrap.wrap(
        text, WIDTH, initial_indent=prefix, subsequent_indent=indent, break_on_hyphens=False
    )


def fact_lines(facts: list[tuple[str, str]]) -> list[str]:
    """A short fact goes at the end of an earlier line, if one has room."""
    lines: list[str] = []
    for label, value in facts:
        short = f"   {label}: {value}"
        with_room = [k for k, line in enumerate(lines) if len(line + short) <= WIDTH]
        if label in _SHORT_FACTS and with_room:
            last = with_room[-1]
            lines[last] += short.rjust(WIDTH - len(lines[last]))
        else:
            lines += wrapped(value, f"{label}: ".ljust(_FACT_INDENT))
    return lines


def blocks_of(panel: Panel) -> Iterator[Block]:
    """Long labels wrap, and columns that do not fit go below."""
    rows = [panel.header, *panel.formatted()]
    longest = [max(map(len, column)) for column in zip(*rows, strict=True)]
    bare_widths = [min(length, _WIDEST_COLUMN) for length in longest]
    is_roomy = sum(bare_widths) + 2 * (len(bare_widths) - 1) <= WIDTH
    gap = 2 if is_roomy else 1
    widths = [width + gap for width in bare_widths]
    for columns in _side_by_side(widths):
        padded = _padded([widths[j] for j in columns], longest_label=longest[0])
        header, *body = (_row_lines(row[0], [row[j] for j in columns], padded, gap) for row in rows)
        yield Block(header=header, body=list(chain(*body)))


def _side_by_side(widths: list[int]) -> list[list[int]]:
    """The columns after the labels, in groups that fit beside those."""
    room = WIDTH - min(widths[0], _LEAST_FOR_LABELS)
    groups: list[list[int]] = [[]]
    for column in range(1, len(widths)):
        taken = sum(widths[j] for j in groups[-1])
        if taken + widths[column] > room:
            groups.append([])
        groups[-1].append(column)
    return groups


def _padded(widths: list[int], longest_label: int) -> list[int]:
    """The columns share some of the room that the labels do not need."""
    spare = max(WIDTH - sum(widths) - longest_label, 0)
    return [width + min(spare // len(widths), _MOST_PADDING) for width in widths]


def _row_lines(label: str, cells: list[str], widths: list[int], gap: int) -> list[str]:
    """The label has whatever room the cells leave."""
    label_width = WIDTH - sum(widths)
    columns = [_cell_lines(cell, width - gap) for cell, width in zip(cells, widths, strict=True)]
    lines = []
    for left, *rest in zip_longest(_cell_lines(label, label_width), *columns, fillvalue=""):
        right = "".join(text.rjust(width) for text, width in zip(rest, widths, strict=True))
        lines.append(f"{left.ljust(label_width)}{right}".rstrip())
    return lines


def _cell_lines(cell: str, width: int) -> list[str]:
    return textwrap.wrap(cell, width, break_on_hyphens=False) or [""]
