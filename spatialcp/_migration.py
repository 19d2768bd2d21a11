"""Open what earlier releases stored.

Format 1 (version 0.1.0) is Python's default pickle, which names private classes by
their addresses. Those that have since moved or gone are stood in for here, and the
attributes they bring are converted when the public object that holds them is restored.
Format 2 (version 0.2.0) is today's but for the name of one field, and those added since.
"""

import ast
import pickle
import re
import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from spatialcp import _storage
from spatialcp._covariance.fit_record import FitRecord
from spatialcp._covariance.layout import Layout
from spatialcp._estimators.sensitivity import Sensitivity
from spatialcp._fitting.fit import Optimum
from spatialcp._fitting.problem import Options
from spatialcp._fitting.trend import TrendTerm
from spatialcp._fitting.variogram_table import Seen
from spatialcp._formula.formula import Formula
from spatialcp._formula.rewritten import PLACEHOLDER, Rewritten, Variable
from spatialcp._learners.coefficients import Coefficients
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.functions import FunctionFit
from spatialcp._learners.least_squares import LinearFit
from spatialcp._learners.view import View
from spatialcp._reports.panels import Panel
from spatialcp._results.findings import Context, Findings
from spatialcp._scoring import Score
from spatialcp._sites.sites import Sites
from spatialcp.cv import BufferedLeaveOneOut
from spatialcp.simulate import Scenario

_NAMES = ("sill", "range", "smoothness", "nugget")  # the order of format 1's vectors


class _Retired:
    """The attributes of a class that no longer exists."""

    def __setstate__(self, state: Any) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)


_ADDRESSES: dict[str, dict[str, type]] = {
    "_covariance.reml": {"_Optimum": _Retired, "Options": _Retired},
    "_covariance.trend": {"Term": TrendTerm},
    "_inputs.design": {"Formula": _Retired},
    "_models.learners": {
        "Fitted": _Retired,
        "View": View,
        "LinearFit": LinearFit,
        "FunctionFit": FunctionFit,
    },
    "_results.findings": {"Setting": _Retired},
    "cv._splitters": {"BufferedLeaveOneOut": BufferedLeaveOneOut},
    "_inputs.sites": {"Sites": Sites},
    "_inputs.syntax": {"Rewritten": Rewritten, "Variable": Variable},
    "_models.coefficients": {"Coefficients": Coefficients},
    "cv._scoring": {"Score": Score},
    "_results.tables": {"Table": Panel},
    "simulate._scenario": {"Scenario": Scenario},
}


def install() -> None:
    for address, classes in _ADDRESSES.items():
        name = f"spatialcp.{address}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(classes)
    _storage.UPGRADES[1] = _from_format_1
    renamed = {
        ("sensitivity", "lasting"): "nugget",
        ("sensitivity", "most_scale"): "largest_noise_scale",
        ("trend term", "scale"): "length_scale",
        ("trend recipe", "scale"): "sd",
        ("trend recipe", "warp"): "standardiser",
        ("driver", "warp"): "standardiser",
    }
    _storage.UPGRADES[2] = _storage.UPGRADES[3] = partial(_storage.decoded, renamed=renamed)


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    if isinstance(state.get("_fit"), FitRecord):
        state["_fit"] = _fit_record(vars(state["_fit"]), state)
    if "_tables" in state:
        state["_panels"] = state.pop("_tables")
    if "_setting" in state:
        state["_context"] = _context(state.pop("_setting"))
        found = state["_findings"]
        if isinstance(found, dict):
            state["_findings"] = {name: _findings(old) for name, old in found.items()}
            state["_leader"] = _findings(state["_leader"])
        else:
            state["_findings"] = _findings(found)
    return state


def _context(setting: Any) -> Any:
    """A nugget that differed between rows was stored as its mean alone."""
    fields = dict(vars(setting))
    n = len(setting.index)
    seen = fields.pop("variogram_data")
    sites = setting.sites
    residuals = None
    if seen:
        points, values = seen
        compass = sites.compass
        third_unit = 1.0 if sites.has_third else None
        seen = Seen(Layout(points, np.ones(len(points)), None, compass, third_unit), values)
    if seen and len(values) == n and setting.noise_kind != "replicate":
        residuals = np.empty(n)
        surveyed = sites.horizontal if sites.lonlat else sites.values
        residuals[np.lexsort(surveyed.T)] = values[np.lexsort(points.T)]
    varies = fields.pop("nugget_varies") and setting.matern
    nuggets = np.full(n, setting.matern.nugget) if varies else None
    fields |= {"seen": seen, "nuggets": nuggets, "noise_residuals": residuals, "whitened": None}
    return _storage.rebuilt(Context, fields)


def _findings(old: Any) -> Any:
    fields = dict(vars(old))
    fields["context"] = _context(fields.pop("setting"))
    fields["formula"] = _formula(dict(vars(old.formula)))
    parts = {"nugget" if k == "lasting" else k: v for k, v in vars(old.sensitivity).items()}
    fields["sensitivity"] = Sensitivity(**parts)
    fields["fitted"] = FittedModel(old.fitted.estimator, old.fitted.view)
    return _storage.rebuilt(Findings, fields)


def _formula(fields: dict[str, Any]) -> Any:
    """It held one string of Python for patsy, which must keep its meaning."""
    old = vars(fields["_rewritten"])
    description = patsy.ModelDesc.from_formula(_in_halves(old["code"]))
    sides = description.lhs_termlist + description.rhs_termlist
    names = {_with_rs_types(f.code): f.name() for term in sides for f in term.factors}
    (response,), *terms = (tuple(_with_rs_types(f.code) for f in term.factors) for term in sides)
    objects = {"pmin": np.minimum, "pmax": np.maximum, "pi": np.pi, "TRUE": True, "FALSE": False}
    objects |= {name: getattr(patsy.builtins, name) for name in ("bs", "te")} | old["objects"]
    fields["_rewritten"] = Rewritten(
        response, terms, names, old["variables"], old["outside"], objects
    )
    return _storage.rebuilt(Formula, fields)


def _in_halves(code: str) -> str:
    """patsy recurses once for each + in a row, and would overflow on a wide table."""

    def nested(terms: list[str]) -> str:
        half = len(terms) // 2
        return f"({nested(terms[:half])} + {nested(terms[half:])})" if half else terms[0]

    long_sum = r"(?<=\+ )(?:_v\d+_ \+ ){50,}"
    return re.sub(long_sum, lambda run: f"{nested(PLACEHOLDER.findall(run[0]))} + ", code)


def _with_rs_types(code: str) -> str:
    def call(name: str, *arguments: ast.expr) -> ast.Call:
        return ast.Call(ast.Name(name), list(arguments), [])

    class Coercer(ast.NodeTransformer):
        def generic_visit(self, node: Any) -> Any:
            super().generic_visit(node)
            arithmetic = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow | ast.USub
            if isinstance(getattr(node, "op", None), arithmetic):
                for side in {"left", "right", "operand"} & set(node._fields):
                    setattr(node, side, call("_as_number", getattr(node, side)))
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                name = "_equal" if isinstance(node.ops[0], ast.Eq) else "_unequal"
                return call(name, node.left, node.comparators[0])
            return node

    return ast.unparse(Coercer().visit(ast.parse(code)))


def _fit_record(old: dict[str, Any], values: dict[str, Any]) -> FitRecord:
    """Its covariance had a row for each of the four parameters, of zeros if it was held."""
    covariance = old["covariance"]
    errors = {}
    if covariance is not None:
        scales = [1.0 if name == "nugget" else values[name] for name in _NAMES]
        free = covariance.diagonal() > 0
        sds = np.sqrt(covariance.diagonal()) * scales
        errors = {name: float(sds[k]) for k, name in enumerate(_NAMES) if free[k]}
        covariance = covariance[np.ix_(free, free)]
    same = {name: old[name] for name in ("method", "description", "fixed", "converged")}
    return FitRecord(
        at_bounds=dict(old["at_bounds"]),
        estimated=tuple(errors),
        covariance=covariance,
        errors=errors,
        optimum=old["optimum"] and _optimum(old["optimum"]),
        **same,
    )


def _optimum(old: Any) -> Optimum:
    given = vars(old.options)
    fixed = {name: given[name] for name in _NAMES if given.get(name) is not None}
    values = np.exp(old.vector)
    values[3] = old.vector[3]
    names = [*_NAMES, *(term.name for term in old.terms)]
    options = Options(given["trend"], given["dense"], fixed)
    return Optimum(old.fingerprint, options, old.terms, dict(zip(names, values, strict=True)))
