"""R's functions that make a factor, and remember its levels for new rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from spatialcp._formula.operators import RowError, as_floats
from spatialcp._formula.transforms import Remembering
from spatialcp._notices import listed
from spatialcp._tables.columns import level_codes

_UNSEEN = "the model was not fitted to {}. Leave out those rows"
_UNDEFINED = "it is undefined in some rows. Change the transform, or remove those rows"


def _categorical(values: Any) -> pd.Series:
    return pd.Series(values).astype("category")


def among(x: Any, levels: Any, problem: str = _UNSEEN) -> pd.Series:
    """As a factor with just these levels. `problem` is what to say of any other value."""
    values = _categorical(x)
    known = values.cat.set_categories(levels)
    if (rows := known.isna()).any():
        others = values[rows].dropna().unique()
        message = problem.format(listed(others)) if len(others) else _UNDEFINED
        raise RowError(message, rows, levels=values[rows])
    return known


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    values = _categorical(x)
    if levels is not None:
        levels = list(levels) if np.ndim(levels) else [levels]
        own = values.cat.categories
        is_flag = own.dtype == float and isinstance(levels[0], bool)  # a response's are numbers
        codes = level_codes(np.multiply(levels, 1) if is_flag else levels, own)
        if labels is not None:
            labels = [k for k, code in zip(labels, codes, strict=True) if code >= 0]
        problem = "levels leaves out {}. List every value, or remove those rows"
        values = among(values, own[codes[codes >= 0]], problem)
    if labels is not None:
        if len(labels) != len(values.cat.categories):
            raise ValueError(
                f"there are {len(labels)} labels for {len(values.cat.categories)} levels. Give "
                "one for each"
            )
        named = np.array(labels, dtype=object)[values.cat.codes]
        values = pd.Series(pd.Categorical(named, list(dict.fromkeys(labels))))
    return values.cat.as_ordered() if ordered else values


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


def _interaction(*factors: Any, drop: bool = True, sep: str = ".") -> pd.Series:
    columns = [among(x, x.cat.categories) for x in map(_categorical, factors)]
    groups = columns[0].groupby(columns, observed=True, sort=False).ngroup().to_numpy()
    firsts = np.unique(groups, return_index=True)[1]
    names = [sep.join(str(column.iloc[row]) for column in columns) for row in firsts]
    if len(set(names)) < len(names):
        raise ValueError(f"sep={sep!r} makes two combinations look alike. Give another")
    return pd.Series(pd.Categorical(names)[groups])


class _Levelled(Remembering):
    """Only the levels that the training rows have are kept, as in R's lm."""

    make: Callable[..., pd.Series]

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        super().memorize_chunk(*args, **kwargs)
        self._kind = self.make(*args, **kwargs).cat.remove_unused_categories().dtype

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        return among(self.make(*args, **kwargs), self._kind.categories)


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
        return among(x, self._kind.categories)  # new rows may lack the reference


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
        if not np.ndim(breaks):
            margin = np.ptp(self.seen) / 1000
            breaks = np.linspace(self.seen.min(), self.seen.max(), int(breaks) + 1)
            breaks[[0, -1]] += -margin, margin
        x = np.ravel(as_floats(x))
        breaks = np.sort(np.asarray(breaks, dtype=float))
        codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
        if include_lowest:
            codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
        if (outside := (codes < 0) | (codes > len(breaks) - 2)).any():
            raise RowError(
                f"{listed(x[outside])} is in none of the bins. Begin the breaks with -Inf and "
                "end them with Inf",
                outside,
            )
        form = "({:.10g},{:.10g}]" if right else "[{:.10g},{:.10g})"
        bins = pd.Categorical.from_codes(codes, list(map(form.format, breaks[:-1], breaks[1:])))
        return _factor(bins, labels=labels)
