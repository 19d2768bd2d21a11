"""Open what earlier releases stored.

Format 1 (version 0.1.0) is Python's default pickle, which names private classes by
their addresses. Those that have since moved or gone are stood in for here, and the
attributes they bring are converted when the public object that holds them is restored.
"""

import pickle
import sys
from types import ModuleType
from typing import Any

import numpy as np

from spatialcp import _storage
from spatialcp._covariance.matern import FitRecord
from spatialcp._fitting.reml import Optimum, Options
from spatialcp._fitting.trend import Term
from spatialcp._inputs.formula import Formula
from spatialcp._models.learner import Fitted, FunctionFit, LinearFit, View
from spatialcp._results.findings import Context, Findings
from spatialcp._results.panels import Panel

_NAMES = ("sill", "range", "smoothness", "nugget")  # the order of format 1's vectors


class _Retired:
    """The attributes of a class that no longer exists."""

    def __setstate__(self, state: Any) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)


def _retired(name: str) -> type:
    return type(name, (_Retired,), {})


_ADDRESSES: dict[str, dict[str, type]] = {
    "_covariance.reml": {"_Optimum": _retired("Optimum"), "Options": _retired("Options")},
    "_covariance.trend": {"Term": Term},
    "_inputs.design": {"Formula": _retired("Formula")},
    "_models.learners": {
        "Fitted": _retired("Fitted"),
        "View": View,
        "LinearFit": LinearFit,
        "FunctionFit": FunctionFit,
    },
    "_results.findings": {"Setting": _retired("Setting")},
    "_results.tables": {"Table": Panel},
}


def install() -> None:
    for address, classes in _ADDRESSES.items():
        name = f"spatialcp.{address}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(classes)
    _storage.UPGRADES[1] = _from_format_1


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    if isinstance(state.get("_fit"), FitRecord):
        state["_fit"] = _fit_record(vars(state["_fit"]))
    if "_tables" in state:
        state["_panels"] = state.pop("_tables")
    if "_setting" in state:
        state["_context"] = _context(state.pop("_setting"))
        found = state["_findings"]
        is_comparison = isinstance(found, dict)
        state["_findings"] = (
            {name: _findings(old) for name, old in found.items()}
            if is_comparison
            else _findings(found)
        )
        if is_comparison:
            state["_leader"] = _findings(state["_leader"])
    return state


def _context(setting: Any) -> Any:
    return _storage.rebuilt(Context, vars(setting))


def _findings(old: Any) -> Any:
    fields = dict(vars(old))
    fields["context"] = _context(fields.pop("setting"))
    fields["formula"] = _storage.rebuilt(Formula, vars(old.formula))
    fields["fitted"] = Fitted(old.fitted.estimator, old.fitted.view)
    return _storage.rebuilt(Findings, fields)


def _fit_record(old: dict[str, Any]) -> FitRecord:
    """Its covariance had a row for each of the four parameters, of zeros if it was held."""
    covariance, free = old["covariance"], np.zeros(4, dtype=bool)
    if covariance is not None:
        free = covariance.diagonal() > 0
        covariance = covariance[np.ix_(free, free)]
    return FitRecord(
        method=old["method"],
        description=old["description"],
        at_bounds=dict(old["at_bounds"]),
        fixed=old["fixed"],
        estimated=tuple(name for name, is_free in zip(_NAMES, free, strict=True) if is_free),
        covariance=covariance,
        converged=old["converged"],
        optimum=old["optimum"] and _optimum(old["optimum"]),
    )


def _optimum(old: Any) -> Optimum:
    given = vars(old.options)
    fixed = {name: given[name] for name in _NAMES if given.get(name) is not None}
    values = np.exp(old.vector)
    values[3] = old.vector[3]
    names = [*_NAMES, *(term.name for term in old.terms)]
    options = Options(given["trend"], given["dense"], fixed)
    return Optimum(old.fingerprint, options, old.terms, dict(zip(names, values, strict=True)))
