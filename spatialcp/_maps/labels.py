"""Gather the columns of `predict_at` that could name areas."""

from collections.abc import Hashable

import pandas as pd

from spatialcp._tables.table import Table
from spatialcp._typing import Array

_MOST_FRACTIONS = 100  # a column with more is a measurement, and names no areas


class Labels:
    """Gathers, part by part and in little memory, the columns that could name areas."""

    def __init__(self) -> None:
        self._parts: dict[Hashable, list[pd.Series]] | None = None

    def add(self, table: Table, rows: Array) -> None:
        if not rows.any():
            return
        if self._parts is None:
            names = [k for k in table.names if table.names.count(k) == 1]
            self._parts = {name: [] for name in names if name not in table.geometry_columns}
        for name in list(self._parts):
            if (values := _compact(table.column(name, "predict_at")[rows])) is None:
                del self._parts[name]
            else:
                self._parts[name].append(values)

    def frame(self) -> pd.DataFrame:
        parts = (self._parts or {}).items()
        return pd.DataFrame({name: pd.concat(values, ignore_index=True) for name, values in parts})


def _compact(values: pd.Series) -> pd.Series | None:
    if values.dtype.kind != "f":
        is_plain = values.dtype != object or values.map(pd.api.types.is_scalar).all()
        return values if is_plain else None
    if (values % 1 > 0).any():
        return values if values.nunique() <= min(_MOST_FRACTIONS, len(values) / 2) else None
    return pd.to_numeric(values, downcast="integer")
