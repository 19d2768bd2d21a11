"""Read a formula's variables from a table, and give new rows the types that were fitted."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from spatialcp._formula.errors import RowError
from spatialcp._formula.rewritten import Variable
from spatialcp._notices import listed
from spatialcp._tables.columns import Column, read_column, read_labels
from spatialcp._tables.dates import as_moments
from spatialcp._tables.spelling import level_codes
from spatialcp._typing import Array

_INT64_LIMIT = 2**63


def read_variable(
    variable: Variable, series: pd.Series, training: pd.Series | None, *, is_made_numeric: bool
) -> Column:
    """For new rows, `training` has the values that were fitted.

    Dates that are held as text are parsed if the formula makes numbers of them.
    """
    was_text = training is not None and _has_text_levels(training)
    were_dates = training is not None and training.dtype.kind in "mM"
    if was_text or variable.as_categories:
        column = read_labels(series, as_given=was_text)
    else:
        column = read_column(series)
    if column.is_numeric:
        column.as_numbers("")  # refuses infinite values
    needs_dates = were_dates or (is_made_numeric and column.holds_dates)
    if not needs_dates or series.dtype.kind in "mM" or column.values.isna().all():
        return column
    moments = as_moments(column.values)
    if moments is None:
        raise ValueError(
            f"Column {variable.name!r} must hold dates, but has "
            f"{listed(series.dropna().unique())}. Convert it with pandas.to_datetime, giving its "
            "format."
        )
    return replace(column, values=moments)


def _has_text_levels(values: pd.Series) -> bool:
    return hasattr(values, "cat") and values.cat.categories.inferred_type == "string"


def for_patsy(variable: Variable, values: pd.Series, *, is_response: bool) -> pd.Series:
    """`values`, which are complete, in the type that makes patsy code them as R would."""
    values = values.reset_index(drop=True)
    if values.dtype == "boolean":
        return values.astype(float if is_response else bool)
    if variable.as_categories:
        if _are_whole_floats(values):
            values = values.astype("int64")  # so that a level is named 1, and not 1.0
        values = values.astype("category")
    if values.dtype == "category":
        return values.cat.remove_unused_categories()
    return values


def _are_whole_floats(values: pd.Series) -> bool:
    return values.dtype == float and ((values % 1 == 0) & (values.abs() < _INT64_LIMIT)).all()


def like_training(
    variable: Variable, column: Column, rows: Array, training: pd.Series, *, is_response: bool
) -> pd.Series:
    """The `rows` of a new column, with the type and the levels of `training`."""
    if training.dtype == float:
        return pd.Series(column.as_numbers("A term that was numeric")[rows])
    values = for_patsy(variable, column.values[rows], is_response=is_response)
    if training.dtype == bool:
        levels = pd.Index([False, True])
        spelt = levels.astype(int) if values.dtype.kind in "if" else levels
        codes = level_codes(values, spelt)
        _refuse_unseen(column, values, codes, levels)
        return pd.Series(codes == 1)
    if training.dtype == "category":
        levels = training.cat.categories
        codes = level_codes(values, levels)
        _refuse_unseen(column, values, codes, levels)
        return pd.Series(pd.Categorical.from_codes(codes, dtype=training.dtype))
    with suppress(TypeError):  # if only one has a time zone
        values = values.astype(training.dtype)  # so that dates have the same ticks
    return values


def _refuse_unseen(column: Column, values: pd.Series, codes: Array, levels: pd.Index) -> None:
    is_unseen = codes < 0
    if is_unseen.any():
        raise RowError(
            f"Column {column.name!r} of the new data has levels that the model was not "
            f"fitted to: {listed(values[is_unseen].unique())}. Use only {listed(levels, 8)}.",
            rows=is_unseen,
            term=str(column.name),
            levels=values[is_unseen],
        )
