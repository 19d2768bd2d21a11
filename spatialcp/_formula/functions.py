"""The functions that formulas may call without importing anything, as R has them."""

from collections.abc import Callable
from functools import reduce
from typing import Any, cast

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import patsy.mgcv_cubic_splines
from scipy.special import expit, logit

from spatialcp._formula import factors, splines, transforms
from spatialcp._formula.operators import (
    ROUNDING,
    as_floats,
    as_logical,
    as_text,
    concatenated,
    is_labels,
)
from spatialcp._tables.dates import as_days
from spatialcp._typing import Array

_SMOOTH = (
    "is mgcv's, and chooses its own smoothness. Use model='gam', or a spline such as cr(x, df=5)"
)
REFUSED = {
    **dict.fromkeys(["s", "ti", "t2", "lo"], _SMOOTH),
    "range": "gives two numbers. Write max(x) - min(x)",
    "is.na": "is never true, since rows with missing values are dropped. Fill them in first",
}
# How many of their first arguments are read as labels, and never as numbers.
LABELLING_CALLS = {
    "C": 1,
    "factor": 1,
    "as.factor": 1,
    "ordered": 1,
    "as.ordered": 1,
    "relevel": 1,
    "droplevels": 1,
    "as.character": 1,
    "interaction": 99,  # all of them
}
CONSTANTS = {
    "TRUE": "True",
    "FALSE": "False",
    "T": "True",
    "F": "False",
    "NULL": "None",
    "Inf": "np.inf",
    "NA": "np.nan",
    "pi": "np.pi",
}
_SECONDS_A_DAY = 86_400


def _by_element(function: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda x: function(as_floats(x))


def _parallel(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *columns, na_rm=False: reduce(function, map(as_floats, columns))


def _summary(function: Callable[..., Any], *, pools: bool = False) -> Any:
    """Remembered, so that new data are compared with the old. A sum or an extreme `pools`."""

    class Statistic(transforms.Remembering):
        def transform(self, *args: Any, na_rm: bool = False, **kwargs: Any) -> Any:
            if function is np.sum and isinstance(args[0], list) and np.ndim(args[0]) == 2:
                return sum(args[0])  # Python's sum of a list of columns
            if pools:
                pooled = np.concatenate([np.ravel(as_floats(x)) for x in self.arguments])
                return function(pooled, **kwargs)
            if any(map(np.ndim, args[1:])) and function is not _quantile:
                raise ValueError("it summarises one column. For each row's mean, write (a + b) / 2")
            return function(self.seen, *args[1:], **kwargs)

    return patsy.stateful_transform(Statistic)


def _quantile(x: Array, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    return np.quantile(x, probs)


def _mean(x: Array, trim: float = 0) -> float:
    n_trimmed = int(len(x) * trim)
    if trim >= 0.5:
        return float(np.median(x))
    return float(np.sort(x)[n_trimmed : len(x) - n_trimmed].mean())


class _Numeric(transforms.Remembering):
    """As in R, dates are days and times are seconds. The data that were fitted say which."""

    def transform(self, x: Any) -> Any:
        if hasattr(x, "cat"):
            raise ValueError(
                "of a category, R would give the levels' positions. If its labels are numbers, "
                "write as.numeric(as.character(x)); otherwise use it as it is"
            )
        days = as_days(pd.Series(x)) if np.ndim(x) == 1 else None
        if days is None:
            return np.asarray(x).astype(float)
        fitted_days = cast(Array, as_days(pd.Series(self.arguments[0])))
        has_times = np.mod(fitted_days, 1).any()
        return np.round(days * _SECONDS_A_DAY, 5) if has_times else days


class _Integer(_Numeric):
    def transform(self, x: Any) -> Any:
        return np.trunc(super().transform(x))


def _round(x: Any, digits: int = 0) -> Any:
    """To the nearer neighbour as doubles have them, and on a tie to the even one."""
    x = as_floats(x)
    factor = 10.0 ** int(digits)
    down = np.floor(x * factor)
    gap_below = x - down / factor
    gap_above = (down + 1) / factor - x
    is_odd_tie = (gap_below == gap_above) & (down % 2 == 1)
    goes_up = (gap_below > gap_above) | is_odd_tie
    return (down + goes_up) / factor


def _ifelse(test: Any, yes: Any, no: Any) -> Array:
    has_text = any(isinstance(value, str) or is_labels(value) for value in (yes, no))
    if has_text:
        return np.where(as_logical(test), as_text(yes), as_text(no))
    return np.where(as_logical(test), yes, no)


def _seq(
    first: float = 1, to: float | None = None, by: float | None = None, length_out: int = 0
) -> Array:
    if length_out:
        if to is None:
            to = first + (by or 1) * (length_out - 1)
        return np.linspace(first, to, length_out)
    if to is None:  # seq(n) counts from 1
        to = first
        first = 1
    if not by:
        by = 1 if to >= first else -1
    count = int((to - first) / by + ROUNDING) + 1
    return np.asarray(first + by * np.arange(count))


class _Tensor(patsy.mgcv_cubic_splines.TE):
    """patsy's product of spline bases, which R's users would take for mgcv's."""

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        if set(kwargs) - {"constraints"} or any(np.ndim(basis) < 2 for basis in args):
            raise ValueError(f"te() of plain columns {_SMOOTH}")
        super().memorize_chunk(*args, **kwargs)


_NUMPY_NAMES = "log10 log2 log1p sqrt exp expm1 abs sin cos tan sinh cosh tanh floor trunc sign"
_BY_ELEMENT = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    "ceiling": np.ceil,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "qlogis": logit,
    "plogis": expit,
    "offset": np.asarray,
}
_REMEMBERING = {
    **dict.fromkeys(["factor", "as.factor", "droplevels"], factors.Factor),
    **dict.fromkeys(["ordered", "as.ordered"], factors.Ordered),
    **dict.fromkeys(["poly", "polym"], transforms.Poly),
    "relevel": factors.Relevel,
    "interaction": factors.Interaction,
    "cut": factors.Cut,
    "scale": transforms.Scale,
    "bs": splines.BSplines,
    "ns": splines.NaturalSplines,
    "te": _Tensor,
    "as.numeric": _Numeric,
    "as.integer": _Integer,
}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: _by_element(function) for name, function in _BY_ELEMENT.items()},
    **{name: patsy.stateful_transform(kind) for name, kind in _REMEMBERING.items()},
    **{name: _summary(getattr(np, name), pools=True) for name in ("min", "max", "sum")},
    "mean": _summary(_mean),
    "median": _summary(lambda x: np.median(x)),
    "sd": _summary(lambda x: x.std(ddof=1)),
    "var": _summary(lambda x: x.var(ddof=1)),
    "quantile": _summary(_quantile),
    "np": np,
    "log": lambda x, base=np.e: np.log(as_floats(x)) / np.log(base),
    "round": _round,
    "atan2": lambda y, x: np.arctan2(as_floats(y), as_floats(x)),
    "ifelse": _ifelse,
    "xor": lambda x, y: as_logical(x) ^ as_logical(y),
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    "as.logical": as_logical,
    "as.character": lambda x: pd.Series(as_text(x), dtype=object),
    "cbind": lambda *columns: np.column_stack([*map(as_floats, columns)]),
    "c": concatenated,
    "seq": _seq,
}
