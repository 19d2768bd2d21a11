"""Read the `cv` argument, in any of its forms, as splitters with names."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._checks import check_choice, check_count
from spatialcp._inputs.inputs import Inputs
from spatialcp._notices import counted
from spatialcp._tables.columns import stripped
from spatialcp._typing import Array
from spatialcp.cv._buffered import BufferedLeaveOneOut
from spatialcp.cv._folds import NumberedFolds, RandomFolds, SurveyFolds
from spatialcp.cv._knndm import KNNDM
from spatialcp.cv._splitters import DEFAULT_N_SPLITS, SpatialKFold

DEFAULT_CV = ("kfold", "spatial")
_BUILT_IN = {
    "kfold": RandomFolds,
    "survey": SurveyFolds,
    "spatial": SpatialKFold,
    "buffered": BufferedLeaveOneOut,
    "knndm": KNNDM,
}
# A result's tables have rows or columns of these names.
_RESERVED = ("split", "gencp", "training", "replicate", "mse", "se", "diff", "diff_se")


def named_splitters(cv: Any, inputs: Inputs) -> dict[str, Any]:
    if cv is None or cv is False:
        return {}
    if cv is DEFAULT_CV:
        cv = _default_schemes(inputs)
    if isinstance(cv, Mapping):
        named = [(str(name), scheme) for name, scheme in cv.items()]
    else:
        named = [(_default_name(scheme), scheme) for scheme in _schemes(cv)]
    splitters = {}
    for name, scheme in named:
        splitter = _splitter(scheme, inputs)
        if name in splitters or name in _RESERVED:
            raise ValueError(
                f"cv uses the name {name!r}, which is taken. Name the schemes in a dict, by "
                "other names, as in cv={'few': KFold(3), 'many': KFold(10)}."
            )
        splitters[name] = splitter
    return splitters


def fold_columns(cv: Any) -> tuple[str, ...]:
    """The words in `cv` that can only be the names of columns."""
    return tuple(word for word in _words(cv) if word not in _BUILT_IN)


def hidden_columns(cv: Any, inputs: Inputs) -> list[str]:
    """The words in `cv` that mean a built-in scheme, although a column has that name."""
    if cv is DEFAULT_CV:
        return []
    built_in = [word for word in _words(cv) if word in _BUILT_IN and word != "survey"]
    return [word for word in built_in if inputs.table.find(word)]


def _default_schemes(inputs: Inputs) -> tuple[str, ...]:
    if inputs.sites is None:
        return ("kfold",)
    if inputs.measured:
        return ("survey", *DEFAULT_CV)
    return DEFAULT_CV


def _n_spatial_folds(inputs: Inputs) -> int:
    """A few cores or stations with many rows each get a fold each."""
    if inputs.sites and (inputs.sites.has_third or inputs.measured):
        n_sites = inputs.sites.subset(inputs.train).count
        if 1 < n_sites < DEFAULT_N_SPLITS:
            return n_sites
    return DEFAULT_N_SPLITS


def _schemes(cv: Any) -> list[Any]:
    if isinstance(cv, Mapping):
        return list(cv.values())
    return list(cv) if isinstance(cv, list | tuple) else [cv]


def _words(cv: Any) -> list[str]:
    return [scheme for scheme in _schemes(cv) if isinstance(scheme, str)]


def _is_vector(scheme: Any) -> bool:
    return not hasattr(scheme, "get_n_splits") and len(getattr(scheme, "shape", ())) == 1


def _default_name(scheme: Any) -> str:
    if isinstance(scheme, numbers.Integral):
        return "kfold"
    if _is_vector(scheme):
        return str(getattr(scheme, "name", None) or "given")
    return scheme if isinstance(scheme, str) else type(scheme).__name__


def _splitter(scheme: Any, inputs: Inputs) -> Any:
    is_other_word = isinstance(scheme, str) and scheme not in _BUILT_IN
    is_column = is_other_word and inputs.table.find(scheme) is not None
    if is_column or _is_vector(scheme):
        return NumberedFolds(_fold_numbers(scheme, inputs)[inputs.train])
    if isinstance(scheme, str) and scheme == "spatial":
        return SpatialKFold(_n_spatial_folds(inputs))
    if isinstance(scheme, str):
        return _BUILT_IN[check_choice("cv", scheme, _BUILT_IN)]()
    if isinstance(scheme, numbers.Integral):
        return RandomFolds(check_count("cv", scheme, 2))
    if hasattr(scheme, "split") and hasattr(scheme, "get_n_splits"):
        return scheme
    raise TypeError(
        f"cv holds a {type(scheme).__name__}, which is not a splitter. Give "
        f"{', '.join(map(repr, _BUILT_IN))} or a scikit-learn splitter."
    )


def _fold_numbers(given: Any, inputs: Inputs) -> Array:
    labels = inputs.table.vector(given, "cv").iloc[inputs.kept].astype(object)
    if labels.map(type).eq(str).any():
        labels = labels.map(stripped)
    fold_of_row, distinct = pd.factorize(labels, sort=True)
    n_missing = (fold_of_row < 0).sum()
    fractions = [label for label in distinct if isinstance(label, float) and label % 1 > 0]
    if n_missing:
        fault = f"has no fold for {counted(n_missing, 'row')}"
    elif len(distinct) < 2:
        fault = "has one fold"
    elif len(fractions) > len(labels) / 2:
        fault = "holds fractions"
    else:
        return np.asarray(fold_of_row)
    raise ValueError(
        f"cv={labels.name!r} {fault}. Give every row the label of one of several folds."
    )
