"""R's functions that make a factor, and remember its levels for new rows."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from spatialcp._formula.errors import RowError
from spatialcp._formula.operators import as_floats, as_list
from spatialcp._formula.transforms import Remembering
from spatialcp._notices import listed
from spatialcp._tables.spelling import level_codes
from spatialcp._typing import Array

_UNSEEN = "the model was not fitted to {}. Leave out those rows"
_UNDEFINED = "it is undefined in some rows. Change the transform, or remove those rows"
_UNLISTED = "levels leaves out {}. List every value, or remove those rows"


def _categorical(values: Any) -> pd.Series:
    return pd.Series(values).astype("category")


def among(x: Any, levels: Any, problem: str = _UNSEEN) -> pd.Series:
    """As a factor with just these levels. `problem` is what to say of any other value."""
    values = _categorical(x)
    known = values.cat.set_categories(levels)
    is_unknown = known.isna()
    if is_unknown.any():
        others = values[is_unknown].dropna().unique()
        message = problem.format(listed(others)) if len(others) else _UNDEFINED
        raise RowError(message, rows=is_unknown, levels=values[is_unknown])
    return known


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    values = _categorical(x)
    if levels is not None:
        present = values.cat.categories
        codes = _codes_of_levels(as_list(levels), present)
        if labels is not None:
            labels = [label for label, code in zip(labels, codes, strict=True) if code >= 0]
        values = among(values, present[codes[codes >= 0]], _UNLISTED)
    if labels is not None:
        values = _relabelled(values, labels)
    return values.cat.as_ordered() if ordered else values


def _codes_of_levels(levels: list[Any], present: pd.Index) -> Array:
    # A logical response has become numbers by now.
    if present.dtype == float and isinstance(levels[0], bool):
        numbers = np.multiply(levels, 1)
        return level_codes(numbers, present)
    return level_codes(levels, present)


def _relabelled(values: pd.Series, labels: Any) -> pd.Series:
    """Levels that are given the same label become one."""
    n_levels = len(values.cat.categories)
    if len(labels) != n_levels:
        raise ValueError(f"there are {len(labels)} labels for {n_levels} levels. Give one for each")
    label_of_row = np.array(labels, dtype=object)[values.cat.codes]
    return pd.Series(pd.Categorical(label_of_row, categories=list(dict.fromkeys(labels))))


def _relevel(x: Any, ref: Any) -> pd.Series:
    values = _categorical(x)
    levels = values.cat.categories
    # As in R, a number is a position, even among levels that are numbers.
    first = level_codes([ref], levels)[0] if isinstance(ref, str) else int(ref) - 1
    if not 0 <= first < len(levels):
        raise ValueError(
            f"ref={ref!r} is not among the levels {listed(levels, 8)}. Give one, in quotes"
        )
    return values.cat.reorder_categories([levels[first], *levels.delete(first)])


def _complete_factor(x: Any) -> pd.Series:
    """It refuses undefined values."""
    values = _categorical(x)
    return among(values, values.cat.categories)


def _interaction(*factors: Any, drop: bool = True, sep: str = ".") -> pd.Series:
    columns = [_complete_factor(x) for x in factors]
    groups = columns[0].groupby(columns, observed=True, sort=False).ngroup().to_numpy()
    _, first_rows = np.unique(groups, return_index=True)
    names = [sep.join(str(column.iloc[row]) for column in columns) for row in first_rows]
    if len(set(names)) < len(names):
        raise ValueError(f"sep={sep!r} makes two combinations look alike. Give another")
    return pd.Series(pd.Categorical(names)[groups])


class _Levelled(Remembering):
    """Only the levels that the training rows have are kept, as in R's lm."""

    make: Callable[..., pd.Series]

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(*args, **kwargs)
        self._levels = self.make(*args, **kwargs).cat.remove_unused_categories().cat.categories

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        return among(self.make(*args, **kwargs), self._levels)


def _is_contrast(given: Any) -> bool:
    return hasattr(given, "code_with_intercept") or np.ndim(given) == 2


class Factor(_Levelled):
    """It also takes a contrast of patsy's, as C() does."""

    def make(
        self, x: Any, levels: Any = None, *args: Any, contrast: Any = None, **kwargs: Any
    ) -> pd.Series:
        if levels is None or _is_contrast(levels):
            has_labels = args or kwargs.get("labels") is not None
            levels = _categorical(self.arguments[0]).cat.categories if has_labels else None
        return _factor(x, levels, *args, **kwargs)

    def transform(self, x: Any, levels: Any = None, *args: Any, **kwargs: Any) -> Any:
        values = super().transform(x, levels, *args, **kwargs)
        contrast = levels if _is_contrast(levels) else kwargs.get("contrast")
        return values if contrast is None else patsy.builtins.C(values, contrast)


class Ordered(Factor):
    def make(self, *args: Any, **kwargs: Any) -> pd.Series:
        return super().make(*args, **kwargs).cat.as_ordered()


class Relevel(_Levelled):
    make = staticmethod(_relevel)

    def transform(self, x: Any, ref: Any) -> Any:
        return among(x, self._levels)  # new rows may lack the reference


class Interaction(_Levelled):
    make = staticmethod(_interaction)


class Cut(_Levelled):
    def make(
        self,
        x: Any,
        breaks: Any,
        labels: Any = None,
        include_lowest: bool = False,
        right: bool = True,
    ) -> pd.Series:
        if labels is False:
            raise ValueError("labels=FALSE would give the bins' numbers. Leave it out")
        if np.ndim(breaks) == 0:
            breaks = self._equal_breaks(int(breaks))
        x = np.ravel(as_floats(x))
        breaks = np.sort(np.asarray(breaks, dtype=float))
        codes = _bin_numbers(x, breaks, include_lowest=include_lowest, right=right)
        form = "({:.10g},{:.10g}]" if right else "[{:.10g},{:.10g})"
        names = [form.format(low, high) for low, high in pairwise(breaks)]
        return _factor(pd.Categorical.from_codes(codes, names), labels=labels)

    def _equal_breaks(self, n_bins: int) -> Array:
        """As in R, the outer two lie a thousandth of the range beyond the data."""
        breaks = np.linspace(self.seen.min(), self.seen.max(), n_bins + 1)
        margin = np.ptp(self.seen) / 1000
        breaks[0] -= margin
        breaks[-1] += margin
        return breaks


def _bin_numbers(x: Array, breaks: Array, *, include_lowest: bool, right: bool) -> Array:
    last = len(breaks) - 2
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if include_lowest and right:
        codes[x == breaks[0]] = 0
    elif include_lowest:
        codes[x == breaks[-1]] = last
    is_outside = (codes < 0) | (codes > last)
    if is_outside.any():
        raise RowError(
            f"{listed(x[is_outside])} is in none of the bins. Begin the breaks with -Inf and "
            "end them with Inf",
            rows=is_outside,
        )
    return codes
