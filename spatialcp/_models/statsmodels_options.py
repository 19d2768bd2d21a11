"""Read a statsmodels class, and the options that functools.partial gave it."""

from functools import partial
from typing import Any

import numpy as np

from spatialcp._inputs.inputs import Inputs
from spatialcp._typing import Array, Columns

_OFFSETS = ("offset", "exposure")


def statsmodels_class(model: Any) -> Any:
    """The class, if the model is one of statsmodels' or inherits from one; otherwise None."""
    kind = model.func if isinstance(model, partial) else model
    bases = getattr(kind, "__mro__", ())
    is_statsmodels = any(base.__module__.startswith("statsmodels") for base in bases)
    return kind if is_statsmodels else None


def is_count_model(kind: Any) -> bool:
    return any(base.__name__ == "CountModel" for base in kind.__mro__)


def own_offset(model: Any, inputs: Inputs) -> Array | None:
    """Its offset plus the logarithm of its exposure, if it was given either."""
    if statsmodels_class(model) is None:
        return None
    options = getattr(model, "keywords", {})
    terms = []
    for name in _OFFSETS:
        if options.get(name) is not None:
            values = np.asarray(inputs.table.vector(options[name], name), float)[inputs.kept]
            terms.append(np.log(values) if name == "exposure" else values)
    return np.sum(terms, axis=0) if terms else None


def sorted_options(model: Any, inputs: Inputs) -> tuple[dict[str, Any], Columns]:
    """Those that hold for every row, and those with a value for each complete row."""
    if getattr(model, "args", ()):
        raise ValueError(
            f"model was given {len(model.args)} unnamed options. Name them, as in "
            "partial(sm.QuantReg, q=0.9)."
        )
    options = {}
    by_row = {}
    for name, value in getattr(model, "keywords", {}).items():
        if name in _OFFSETS:
            continue
        if np.shape(value)[:1] == (len(inputs.table),):
            by_row[name] = _of_complete_rows(name, value, inputs)
        else:
            options[name] = value
    return options, by_row


def _of_complete_rows(name: str, value: Any, inputs: Inputs) -> Array:
    kept = inputs.table.positions_in(value, name)[inputs.kept]
    if name == "groups":
        return np.asarray(value)[kept]
    values = np.asarray(value, dtype=float)
    if name == "sigma" and values.ndim == 2:
        return values[np.ix_(kept, kept)]
    return values[kept]
