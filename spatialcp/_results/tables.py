"""Tables of text and numbers, with numbers formatted to suit their scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Cell = str | float | None


@dataclass(frozen=True)
class Table:
    """Rows start with a label. The `n_shared` columns after it share their decimals."""

    header: list[str]
    rows: list[list[Cell]]
    n_shared: int = 0

    def formatted(self) -> list[list[str]]:
        columns = list(zip(*self.rows, strict=True))
        shared = _decimals(_numbers(columns[1][:1]), 4)
        texts = []
        for position, column in enumerate(columns):
            own = _decimals(_numbers(column), 3, also=4)
            texts.append([_format(c, shared if position <= self.n_shared else own) for c in column])
        return [list(row) for row in zip(*texts, strict=True)]


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent where that is readable."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    magnitude = math.floor(math.log10(abs(value)))
    if -4 <= magnitude < 7:
        return f"{value:.{max(digits - 1 - magnitude, 0)}f}"
    return f"{value:.{digits - 1}e}"


def _numbers(cells: Sequence[Cell]) -> list[float]:
    return [abs(c) for c in cells if isinstance(c, float) and c and math.isfinite(c)]


def _decimals(values: list[float], digits: int, also: int = 0) -> int | None:
    """Enough for `digits` of the least value and `also` of the greatest, if that is few."""
    if not values:
        return None
    low, high = (math.floor(math.log10(v)) for v in (min(values), max(values)))
    decimals = max(digits - 1 - low, also - 1 - high, 0)
    return decimals if decimals <= 7 and decimals + max(high, 0) <= 7 else None


def _format(cell: Cell, decimals: int | None) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, int):
        return str(cell)
    if math.isnan(cell):
        return "NA"
    readable = decimals is not None and (cell == 0 or 10.0**-decimals <= abs(cell) < 1e7)
    return f"{cell:.{decimals}f}" if readable else number(cell)
