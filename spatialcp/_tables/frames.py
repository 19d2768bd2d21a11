"""Make a pandas frame of a table from any library."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    if isinstance(data, str | bytes | os.PathLike):
        raise TypeError(
            f"{argument}={data!r} looks like a path, and spatialcp reads no files. Read "
            "it first, for example with pandas.read_csv, and pass the DataFrame."
        )
    if isinstance(data, pd.DataFrame):
        return data
    if is_from(data, "polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({series.name: from_polars(series) for series in data.get_columns()})
    if is_from(data, "pyarrow") and hasattr(data, "column_names"):
        return data.to_pandas(types_mapper=pd.ArrowDtype)
    if isinstance(data, Mapping):
        return _from_mapping(data, argument)
    raise TypeError(
        f"{argument} is a {type(data).__name__}. Give a pandas, GeoPandas, Arrow or polars "
        "DataFrame (collect a lazy one first), or a dict of columns."
    )


def is_from(value: Any, library: str) -> bool:
    """Without importing the library, which may not be installed."""
    return type(value).__module__.startswith(library)


def _from_mapping(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    shapes = {name: np.shape(values) for name, values in data.items()}
    distinct = list(set(shapes.values()))
    if len(distinct) != 1 or len(distinct[0]) != 1:
        raise ValueError(
            f"The columns of {argument} have shapes {shapes}. Give each the same "
            "number of values, in one dimension."
        )
    return pd.DataFrame(dict(data))


def without_views(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas can hold Arrow's string_view, but do nothing with it."""
    for position, dtype in enumerate(frame.dtypes):
        if "string_view" in str(dtype):
            frame = frame.copy(deep=False)
            frame.isetitem(position, from_arrow(frame.iloc[:, position]).array)
    return frame


def from_arrow(series: pd.Series) -> pd.Series:
    """An Arrow-backed column in pandas' own type, on a fresh index."""
    return series.array.__arrow_array__().to_pandas()


def from_polars(series: Any) -> Any:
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
