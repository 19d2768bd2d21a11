"""Tables of text and numbers, with numbers formatted to suit their scale."""

import math
from collections.abc import Sequence

from spatialcp._storage import stored_record

Cell = str | float | None

_R_SQUARED_DECIMALS = 3
_MOST_DIGITS = 7  # longer numbers are easier to read with an exponent


@stored_record("panel")
class Panel:
    """Rows start with a label. The `n_shared` columns after it share their decimals."""

    header: list[str]
    rows: list[list[Cell]]
    n_shared: int = 0

    def formatted(self) -> list[list[str]]:
        columns = list(zip(*self.rows, strict=True))
        errors = columns[2] if self.n_shared > 1 else ()
        shared = _decimals(columns[1], errors)
        texts = []
        for position, column in enumerate(columns):
            decimals = shared if position <= self.n_shared else _decimals(column)
            if self.header[position] == "R²" and position > 0:
                decimals = _R_SQUARED_DECIMALS
                column = tuple(_rounded(cell, decimals) for cell in column)
            texts.append([_format(cell, decimals) for cell in column])
        return [list(row) for row in zip(*texts, strict=True)]


def number(value: float, digits: int = 4) -> str:
    """`digits` significant digits, without an exponent where that is readable."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    magnitude = math.floor(math.log10(abs(value)))
    if -4 <= magnitude < _MOST_DIGITS:
        return f"{value:.{max(digits - 1 - magnitude, 0)}f}"
    return f"{value:.{digits - 1}e}"


def _rounded(cell: Cell, decimals: int) -> Cell:
    if not isinstance(cell, float):
        return cell
    return round(cell, decimals) + 0.0  # which turns -0.0 into 0.0


def _magnitudes(cells: Sequence[Cell]) -> list[int]:
    values = [cell for cell in cells if isinstance(cell, float) and math.isfinite(cell)]
    return [math.floor(math.log10(abs(value))) for value in values if value != 0]


def _decimals(values: Sequence[Cell], errors: Sequence[Cell] = ()) -> int | None:
    """Enough for three digits of every value and two of every error, if that is few."""
    magnitudes = _magnitudes(values)
    if not magnitudes:
        return None
    largest = max(magnitudes)
    for_values = max(3 - largest, 2 - min(magnitudes))
    for_errors = [1 - magnitude for magnitude in _magnitudes(errors)]
    decimals = max(for_values, *for_errors, 0)
    return decimals if decimals + max(largest, 0) <= _MOST_DIGITS else None


def _format(cell: Cell, decimals: int | None) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, int):
        return str(cell)
    if math.isnan(cell):
        return "NA"
    if decimals is None:
        return number(cell)
    is_readable = cell == 0 or 10.0**-decimals <= abs(cell) < 10**_MOST_DIGITS
    return f"{cell:.{decimals}f}" if is_readable else number(cell)
