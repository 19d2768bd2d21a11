"""Tables of text and numbers, with numbers formatted to suit their scale."""

import math
from collections.abc import Sequence

from spatialcp._storage import stored_record

Cell = str | float | None


@stored_record("panel")
class Panel:
    """Rows start with a label. The `n_shared` columns after it share their decimals."""

    header: list[str]
    rows: list[list[Cell]]
    n_shared: int = 0

    def formatted(self) -> list[list[str]]:
        columns = list(zip(*self.rows, strict=True))
        shared = _decimals(columns[1], columns[2] if self.n_shared > 1 else ())
        texts = []
        for position, column in enumerate(columns):
            decimals = shared if position <= self.n_shared else _decimals(column)
            if self.header[position] == "R²" and position:
                column = tuple(round(c, 3) + 0.0 if isinstance(c, float) else c for c in column)
                decimals = 3
            texts.append([_format(cell, decimals) for cell in column])
        return [list(row) for row in zip(*texts, strict=True)]


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent where that is readable."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    magnitude = math.floor(math.log10(abs(value)))
    if -4 <= magnitude < 7:
        return f"{value:.{max(digits - 1 - magnitude, 0)}f}"
    return f"{value:.{digits - 1}e}"


def _magnitudes(cells: Sequence[Cell]) -> list[int]:
    values = [c for c in cells if isinstance(c, float) and c and math.isfinite(c)]
    return [math.floor(math.log10(abs(value))) for value in values]


def _decimals(values: Sequence[Cell], errors: Sequence[Cell] = ()) -> int | None:
    """Enough for three digits of every value and two of every error, if that is few."""
    if not (sizes := _magnitudes(values)):
        return None
    decimals = max(3 - max(sizes), 2 - min(sizes), *(1 - size for size in _magnitudes(errors)), 0)
    return decimals if decimals + max(*sizes, 0) <= 7 else None


def _format(cell: Cell, decimals: int | None) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, int):
        return str(cell)
    if math.isnan(cell):
        return "NA"
    readable = decimals is not None and (cell == 0 or 10.0**-decimals <= abs(cell) < 1e7)
    return f"{cell:.{decimals}f}" if readable else number(cell)
