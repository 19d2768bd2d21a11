"""Gather the columns of `predict_at` that could name areas, or give the sizes of places."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from spatialcp._tables.table import Table
from spatialcp._typing import Array

_MOST_FRACTIONS = 100  # a column with more is a measurement, and names no areas
MOST_BYTES = 100_000_000  # of a raster's measurements: two bands of ten million cells


class Labels:
    """Gathers columns part by part, and in little memory.

    Those `always` named stay labels, whatever they hold. Of a raster that `is_large`,
    measurements are kept in single precision, and only as many as fit in `MOST_BYTES`. The
    `spare` ones are then the first to go.
    """

    def __init__(
        self,
        always: Sequence[str] = (),
        ignored: Sequence[str] = (),
        is_large: bool = False,
        spare: Sequence[str] = (),
    ) -> None:
        self._always = always
        self._ignored = ignored
        self._is_large = is_large
        self._spare = spare
        self._parts: dict[Hashable, list[pd.Series]] | None = None
        self._measured: set[Hashable] = set()
        self.unkept: list[str] = []

    def add(self, table: Table, rows: Array) -> None:
        if not rows.any():
            return
        if self._parts is None:
            ignored = [*table.geometry_columns, *self._ignored]
            names = [k for k in table.names if table.names.count(k) == 1 and k not in ignored]
            self._parts = {name: [] for name in names}
        for name, parts in list(self._parts.items()):
            values = table.column(name, "predict_at")[rows].reset_index(drop=True)
            if values.dtype == object and not values.map(pd.api.types.is_scalar).all():
                del self._parts[name]
                continue
            if (
                name not in self._measured
                and str(name) not in self._always
                and _is_measured(values)
            ):
                self._measured.add(name)
                parts[:] = map(self._narrowed, parts)
            parts.append(self._narrowed(values) if name in self._measured else _compact(values))
        if self._is_large:
            self._keep_to_budget(self._parts)

    def _narrowed(self, values: pd.Series) -> pd.Series:
        exact = values.to_numpy(dtype=float, na_value=np.nan)
        with np.errstate(over="ignore"):
            single = exact.astype(np.float32)
        is_enough = self._is_large or np.array_equal(single, exact, equal_nan=True)
        return pd.Series(single if is_enough else exact)

    def _keep_to_budget(self, columns: dict[Hashable, list[pd.Series]]) -> None:
        names = [name for name in columns if name in self._measured]
        names.sort(key=lambda name: name in self._spare)
        sizes = np.cumsum([sum(part.nbytes for part in columns[name]) for name in names])
        for name, size in zip(names, sizes, strict=True):
            if size > MOST_BYTES:
                del columns[name]
                self.unkept.append(str(name))

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The labels and the measurements. The parts are let go as they are joined."""
        parts = self._parts or {}
        columns = {name: pd.concat(parts.pop(name), ignore_index=True) for name in list(parts)}
        labels = {name: each for name, each in columns.items() if name not in self._measured}
        measured = {name: each for name, each in columns.items() if name in self._measured}
        return pd.DataFrame(labels, copy=False), pd.DataFrame(measured, copy=False)


def _is_measured(values: pd.Series) -> bool:
    if values.dtype.kind != "f" or not (values % 1 > 0).any():
        return False
    return bool(values.nunique() > min(_MOST_FRACTIONS, len(values) / 2))


def _compact(values: pd.Series) -> pd.Series:
    is_whole = values.dtype.kind == "f" and (values % 1 == 0).all()
    return pd.to_numeric(values, downcast="integer") if is_whole else values
