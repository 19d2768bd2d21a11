"""The parts of a report as plain text, within 80 columns."""

import textwrap
from collections.abc import Iterator
from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple

from spatialcp._reports.panels import Panel

WIDTH = 78
RULE = "=" * WIDTH
THIN_RULE = "-" * WIDTH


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
    wrapper = textwrap.TextWrapper(WIDTH, prefix, " " * len(prefix), break_on_hyphens=False)
    return wrapper.wrap(text)


def fact_lines(facts: list[tuple[str, str]]) -> list[str]:
    """A short fact goes at the end of an earlier line, if one has room."""
    lines: list[str] = []
    for label, value in facts:
        short = f"   {label}: {value}"
        room = [k for k, line in enumerate(lines) if len(line + short) <= WIDTH]
        if label in ("Rows used", "Seed") and room:
            lines[room[-1]] += short.rjust(WIDTH - len(lines[room[-1]]))
        else:
            lines += wrapped(value, f"{label}: ".ljust(13))
    return lines


def blocks_of(panel: Panel) -> Iterator[Block]:
    """Long labels wrap, and columns that do not fit go below."""
    rows = [panel.header, *panel.formatted()]
    bare_widths = [min(max(map(len, column)), 22) for column in zip(*rows, strict=True)]
    gap = 2 if sum(bare_widths) + 2 * (len(bare_widths) - 1) <= WIDTH else 1
    widths = [width + gap for width in bare_widths]
    groups: list[list[int]] = [[]]
    for j in range(1, len(widths)):
        if sum(widths[k] for k in groups[-1]) + widths[j] > WIDTH - min(widths[0], 18):
            groups.append([])
        groups[-1].append(j)
    for group in groups:
        spare = WIDTH - sum(widths[j] for j in group) - max(len(row[0]) for row in rows)
        sizes = [widths[j] + max(0, min(spare // len(group), 4)) for j in group]
        sizes.insert(0, WIDTH - sum(sizes))
        header, *body = (_row_lines([row[j] for j in [0, *group]], sizes, gap) for row in rows)
        yield Block(header=header, body=list(chain(*body)))


def _row_lines(cells: list[str], sizes: list[int], gap: int) -> list[str]:
    widths = [sizes[0], *(size - gap for size in sizes[1:])]
    columns = map(partial(textwrap.wrap, break_on_hyphens=False), cells, widths)
    return [
        "".join([label.ljust(sizes[0]), *map(str.rjust, rest, sizes[1:])]).rstrip()
        for label, *rest in zip_longest(*(lines or [""] for lines in columns), fillvalue="")
    ]
