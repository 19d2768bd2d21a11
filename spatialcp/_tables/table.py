"""Read-only access to the user's table, whichever library it came from."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import suggestion
from spatialcp._notices import listed
from spatialcp._tables.frames import as_frame, from_polars, is_from, without_views
from spatialcp._tables.spelling import composed
from spatialcp._typing import Array

_SEPARATORS = (" ", "|", ",", "\t", ";")  # if several would do, the first is advised


def _normalised(name: Any) -> str:
    return composed(name).strip("\ufeff").strip()


class Table:
    """Columns come back on a fresh RangeIndex: rows are matched by position alone."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self.frame = without_views(as_frame(data, argument))
        self.index: pd.Index = self.frame.index
        parts = data.values() if isinstance(data, Mapping) else [data]
        self._has_own_index = any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
        self.names: list[Hashable] = list(self.frame.columns)
        self._by_spelling = {_normalised(name): name for name in self.names}
        self._by_spelling.update({str(name): name for name in self.names})

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: Any) -> Hashable | None:
        """The column that `name` spells, allowing for stray spaces and accents' forms."""
        return self._by_spelling.get(str(name), self._by_spelling.get(_normalised(name)))

    def missing_column(self, name: Any, argument: str) -> ValueError:
        return ValueError(
            f"{argument} names {name!r}, which is not a column of {self.argument}."
            f"{self._advice(name)} The columns are {listed(self.names, 12)}."
        )

    def _advice(self, name: Any) -> str:
        """The likeliest reason why there is no column of that name."""
        header = max(map(str, self.names), key=len, default="")
        for separator in _SEPARATORS:
            parts = [part.strip('"\ufeff ') for part in header.split(separator)]
            if str(name) in parts and len(self.names) < header.count(separator):
                return f" The columns were not separated: read the file with sep={separator!r}."
        if str(name).startswith("axis "):
            return " The sites were given as an array: give coords as column names instead."
        if name in self.index.names:
            return " It is in the index: call reset_index() first."
        return suggestion(name, self.names)

    def column(self, name: Any, argument: str) -> pd.Series:
        found = self.find(name)
        if found is None:
            raise self.missing_column(name, argument)
        if self.names.count(found) > 1:
            raise ValueError(
                f"{self.argument} has {self.names.count(found)} columns named {found!r}. "
                "Rename or drop all but one."
            )
        return self.frame.iloc[:, self.names.index(found)].reset_index(drop=True)

    def columns(self, names: Iterable[Any], argument: str) -> pd.DataFrame:
        return pd.concat([self.column(name, argument) for name in names], axis=1)

    def vector(self, value: Any, argument: str) -> pd.Series:
        """A column given by its name or by its values."""
        if isinstance(value, str):
            return self.column(value, argument)
        shape = getattr(value, "shape", None) or np.shape(value)
        if len(shape) != 1:
            raise ValueError(
                f"{argument} has shape {np.shape(value)}. Give a column name, or one "
                f"value for each of the {len(self):,} rows."
            )
        if is_from(value, "polars"):
            value = pd.Series(from_polars(value)).array
        if isinstance(value, pd.Series):
            value = without_views(value.to_frame()).iloc[:, 0]
        if not isinstance(value, pd.Series | np.ma.MaskedArray | pd.api.extensions.ExtensionArray):
            value = np.asarray(value)
        return pd.Series(self.aligned(value, argument), name=argument)

    @property
    def geometry_columns(self) -> list[Hashable]:
        """The active one comes first."""
        active = getattr(self.frame, "active_geometry_name", None)
        names = [name for name, kind in self.frame.dtypes.items() if str(kind) == "geometry"]
        return sorted(names, key=lambda name: name != active)

    def aligned(self, values: Any, argument: str) -> Any:
        """`values` with one entry for each row; pandas objects go by their index."""
        if len(values) != len(self):
            raise ValueError(
                f"{argument} has {len(values):,} rows but {self.argument} has {len(self):,}. "
                "Give one for every row, incomplete rows included."
            )
        if not isinstance(values, pd.Series | pd.DataFrame):
            return values
        return values.iloc[self.positions_in(values, argument)].reset_index(drop=True)

    def positions_in(self, values: Any, argument: str) -> Array:
        """Where each row is in `values`."""
        index = self.index
        if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
            return np.arange(len(index))
        remedy = f"use .to_numpy() on {argument} to match rows by position."
        if not self._has_own_index:
            raise ValueError(
                f"{argument} has an index, but {self.argument} has none to match it by. Make "
                f"it a column of {self.argument}, or {remedy}"
            )
        if not (values.index.is_unique and index.is_unique and values.index.isin(index).all()):
            raise ValueError(
                f"The index of {argument} differs from that of {self.argument}. Give them one "
                f"index, or {remedy}"
            )
        return np.asarray(values.index.get_indexer(index))
