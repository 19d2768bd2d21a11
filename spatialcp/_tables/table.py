"""Read-only access to the user's table, whichever library it came from."""

import os
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import suggestion
from spatialcp._notices import listed
from spatialcp._typing import Array


def _normalised(name: Any) -> str:
    return unicodedata.normalize("NFC", str(name)).strip("\ufeff").strip()


class Table:
    """Columns come back on a fresh RangeIndex: rows are matched by position alone."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self.frame = _without_views(_as_frame(data, argument))
        self.index: pd.Index = self.frame.index
        parts = data.values() if isinstance(data, Mapping) else [data]
        self._has_labels = any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
        self.names: list[Hashable] = list(self.frame.columns)
        self._by_spelling = {_normalised(name): name for name in self.names}
        self._by_spelling.update({str(name): name for name in self.names})

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: Any) -> Hashable | None:
        """The column that `name` spells, allowing for stray spaces and accents' forms."""
        return self._by_spelling.get(str(name), self._by_spelling.get(_normalised(name)))

    def missing_column(self, name: Any, argument: str) -> ValueError:
        advice = suggestion(name, self.names)
        if name in self.index.names:
            advice = " It is in the index: call reset_index() first."
        if str(name).startswith("axis "):
            advice = " The sites were given as an array: give coords as column names instead."
        header = max(map(str, self.names), key=len, default="")
        for separator in (";", "\t", ",", "|", " "):
            is_joined = str(name) in [part.strip('"\ufeff ') for part in header.split(separator)]
            if is_joined and len(self.names) < header.count(separator):
                advice = f" The columns were not separated: read the file with sep={separator!r}."
        return ValueError(
            f"{argument} names {name!r}, which is not a column of {self.argument}."
            f"{advice} The columns are {listed(self.names, 12)}."
        )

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
        if len(getattr(value, "shape", None) or np.shape(value)) != 1:
            raise ValueError(
                f"{argument} has shape {np.shape(value)}. Give a column name, or one "
                f"value for each of the {len(self):,} rows."
            )
        if type(value).__module__.startswith("polars"):
            value = pd.Series(_from_polars(value)).array
        if isinstance(value, pd.Series):
            value = _without_views(value.to_frame()).iloc[:, 0]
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
        """`values` with one entry for each row; pandas objects go by label."""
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
        if not self._has_labels:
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


def _as_frame(data: Any, argument: str) -> pd.DataFrame:
    if isinstance(data, str | bytes | os.PathLike):
        raise TypeError(
            f"{argument}={data!r} looks like a path, and spatialcp reads no files. Read "
            "it first, for example with pandas.read_csv, and pass the DataFrame."
        )
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({s.name: _from_polars(s) for s in data.get_columns()})
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return data.to_pandas(types_mapper=pd.ArrowDtype)
    if isinstance(data, Mapping):
        lengths = {name: np.shape(values) for name, values in data.items()}
        if len(set(lengths.values())) != 1 or len(next(iter(lengths.values()))) != 1:
            raise ValueError(
                f"The columns of {argument} have shapes {lengths}. Give each the same "
                "number of values, in one dimension."
            )
        return pd.DataFrame(dict(data))
    raise TypeError(
        f"{argument} is a {type(data).__name__}. Give a pandas, GeoPandas, Arrow or polars "
        "DataFrame (collect a lazy one first), or a dict of columns."
    )


def _without_views(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas can hold Arrow's string_view, but do nothing with it."""
    for position in np.flatnonzero(["string_view" in str(kind) for kind in frame.dtypes]):
        frame = frame.copy(deep=False)
        frame.isetitem(position, frame.iloc[:, position].array.__arrow_array__().to_pandas().array)
    return frame


def _from_polars(series: Any) -> Any:
    # Series.to_pandas would need pyarrow.
    kind = type(series.dtype).__name__
    if kind in ("Enum", "Categorical"):
        levels = list(series.dtype.categories) if kind == "Enum" else None
        return pd.Categorical(series.to_list(), levels)
    is_whole = kind in ("Boolean", "Int8", "Int16", "Int32", "Int64") and not series.null_count()
    if is_whole or kind.startswith(("Float", "Date", "Duration", "String")):
        return series.to_numpy()
    # Whole numbers with gaps would become floats, which cannot hold long identifiers.
    if re.fullmatch("U?Int(8|16|32|64)", kind):
        return pd.array(series.to_list(), kind)
    return pd.Series(series.to_list(), dtype=object)
