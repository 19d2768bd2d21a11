"""Format 1, of version 0.1: Python's default pickle, which names private classes by address.

Stand-ins at those addresses receive their attributes, which are then made a tree of format 2.
"""

import pickle
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from spatialcp._compat.format1_formulas import as_terms
from spatialcp._compat.trees import Fields, Tree
from spatialcp._covariance.joint import JointCovariance
from spatialcp._sites.sites import Sites
from spatialcp._storage import decoded, encoded
from spatialcp._typing import Array
from spatialcp.cv import BufferedLeaveOneOut

_PARAMETERS = ("sill", "range", "smoothness", "nugget")  # the order of its vectors
_PRIVATE = {
    "_covariance.matern": ["FitRecord"],
    "_covariance.reml": ["_Optimum", "Options"],
    "_estimators.sensitivity": ["Sensitivity"],
    "_inputs.design": ["Formula"],
    "_inputs.sites": ["Sites"],
    "_inputs.syntax": ["Rewritten", "Variable"],
    "_models.coefficients": ["Coefficients"],
    "_models.learners": ["Fitted", "View", "LinearFit", "FunctionFit"],
    "_notices": ["Notices"],
    "_results.findings": ["Setting", "Findings"],
    "_results.tables": ["Table"],
}
# Those whose attributes became a record's fields as they stood.
_TAGS = {
    "Coefficients": "coefficients",
    "FunctionFit": "function fit",
    "LinearFit": "linear fit",
    "Notices": "notices",
    "Score": "score",
    "Sensitivity": "sensitivity",
    "Sites": "sites",
    "Table": "panel",
    "Term": "trend term",
    "Variable": "variable",
    "View": "view",
}


class _Retired:
    """The attributes of a private class, which pickled them apart if they held users' code."""

    def __setstate__(self, state: Any) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)


class Term(NamedTuple):
    features: tuple[int, ...]
    scale: float


class Score(NamedTuple):
    mse: float
    se: float


def install_addresses() -> None:
    """A class that is still at its address receives the attributes as well as a stand-in."""
    addresses: dict[str, list[type]] = {
        "_covariance.matern": [JointCovariance],
        "_covariance.trend": [Term],
        "cv._scoring": [Score],
        "cv._splitters": [BufferedLeaveOneOut],
    }
    for address, names in _PRIVATE.items():
        addresses.setdefault(address, []).extend(type(name, (_Retired,), {}) for name in names)
    for address, classes in addresses.items():
        name = f"spatialcp.{address}"
        module = sys.modules.setdefault(name, ModuleType(name))
        for kind in classes:
            vars(module).setdefault(kind.__name__, kind)


def upgrade(attributes: Fields) -> Fields:
    attributes = dict(attributes)
    converted = {}
    if attributes.get("_fit") is not None:
        converted["_fit"] = _fit_record(dict(vars(attributes.pop("_fit"))), attributes)
    if "_tables" in attributes:
        attributes["_panels"] = attributes.pop("_tables")
    if "_setting" in attributes:
        attributes["_context"] = attributes.pop("_setting")
    return {name: _tree(value) for name, value in attributes.items()} | converted


def _tree(value: Any) -> Any:
    kind = type(value)
    if kind is dict:
        return {key: _tree(item) for key, item in value.items()}
    if kind is list:
        return [_tree(item) for item in value]
    if kind is tuple:
        return "tuple", [_tree(item) for item in value]
    if not kind.__module__.startswith("spatialcp._"):
        return encoded(value)
    fields = value._asdict() if isinstance(value, Term | Score) else dict(vars(value))
    if kind.__name__ in _TAGS:
        return _TAGS[kind.__name__], _tree(fields)
    return _CONVERTERS[kind.__name__](fields)


def _findings(fields: Fields) -> Tree:
    fields["context"] = fields.pop("setting")
    return "findings", _tree(fields)


def _fitted(fields: Fields) -> Tree:
    return "fitted model", _tree({name: fields[name] for name in ("estimator", "view")})


def _formula(fields: Fields) -> Tree:
    rewritten = as_terms(dict(vars(fields.pop("_rewritten"))))
    return "formula", _tree(fields) | {"_rewritten": ("rewritten formula", _tree(rewritten))}


def _context(fields: Fields) -> Tree:
    """A nugget that differed between rows was stored as its mean alone."""
    variogram_data = fields.pop("variogram_data")
    matern = fields["matern"]
    n = len(fields["index"])
    varies = fields.pop("nugget_varies") and matern
    converted: Fields = {
        "nuggets": np.full(n, matern.nugget) if varies else None,
        "whitened": None,
        "seen": None,
        "noise_residuals": None,
    }
    if variogram_data:
        points, values = variogram_data
        sites = decoded(_tree(fields["sites"]))
        layout = {
            "points": points,
            "nugget_shape": np.ones(len(points)),
            "compass": sites.compass,
            "third_unit": 1.0 if sites.has_third else None,
        }
        converted["seen"] = "noise seen", {"layout": ("layout", layout), "values": values}
        if len(values) == n and fields["noise_kind"] != "replicate":
            converted["noise_residuals"] = _in_order_of(sites, points, values)
    return "context", _tree(fields) | converted


def _in_order_of(sites: Sites, points: Array, values: Array) -> Array:
    surveyed = sites.horizontal if sites.lonlat else sites.values
    ordered = np.empty(len(values))
    ordered[np.lexsort(surveyed.T)] = values[np.lexsort(points.T)]
    return ordered


def _fit_record(old: Fields, matern: Fields) -> Tree:
    """Its covariance had a row for each of the four parameters, of zeros if it was held."""
    covariance = old["covariance"]
    errors = {}
    if covariance is not None:
        slopes = [1.0 if name == "nugget" else matern[name] for name in _PARAMETERS]
        is_free = covariance.diagonal() > 0
        sds = np.sqrt(covariance.diagonal()) * slopes
        errors = {name: float(sds[k]) for k, name in enumerate(_PARAMETERS) if is_free[k]}
        covariance = covariance[np.ix_(is_free, is_free)]
    fields = {
        name: old[name] for name in ("method", "description", "fixed", "converged", "optimum")
    }
    fields["at_bounds"] = dict(old["at_bounds"])
    fields["estimated"] = tuple(errors)
    fields["covariance"] = covariance
    fields["errors"] = errors
    return "fit record", _tree(fields)


def _optimum(old: Fields) -> Tree:
    given = vars(old["options"])
    fixed = {name: given[name] for name in _PARAMETERS if given.get(name) is not None}
    values = np.exp(old["vector"])
    nugget = _PARAMETERS.index("nugget")
    values[nugget] = old["vector"][nugget]
    of_terms = (f"trend in {term.features} {term.scale:.6g}" for term in old["terms"])
    return "optimum", {
        "fingerprint": old["fingerprint"],
        "options": (
            "fit options",
            {"trend": given["trend"], "dense": given["dense"], "fixed": fixed},
        ),
        "terms": _tree(old["terms"]),
        "parameters": dict(zip([*_PARAMETERS, *of_terms], values, strict=True)),
    }


_CONVERTERS: dict[str, Callable[[Fields], Tree]] = {
    "Findings": _findings,
    "Fitted": _fitted,
    "Formula": _formula,
    "Setting": _context,
    "_Optimum": _optimum,
}
