"""Format 3, of version 0.3. Its records may lack what versions 0.1 and 0.2 did not store."""

import numbers
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from spatialcp._compat.stand_ins import EarlyReport, NoHeldOut, early_functions
from spatialcp._compat.trees import Fields, Tree, edited, fields_of, renaming
from spatialcp._compat.v0_3.maps import BareMap, SmearedMap
from spatialcp._compat.v0_3.response_scale import ResponseScale, ResponseScales
from spatialcp._results.single import GenCpResults
from spatialcp._storage import decoded, encoded, tag_of

_BARE = re.compile(r"(?:I\()?_v\d+_\)?")
_TRIALS = re.compile(r"I\(cbind\(_v\d+_,")
_HIGHEST = {"poisson": np.inf, "binomial": 1.0}
_CONTEXT_DEFAULTS: Fields = {
    "interval_df": np.inf,
    "rank_by": "gencp",
    "n_surveys": 1,
    "surveys": None,
    "family": "gaussian",
    "event": None,
    "has_single_trials": False,
    "trend": None,
}


def upgrade(tree: Fields) -> Fields:
    attributes: Fields = edited(tree, _EDITORS)
    attributes.pop("_context", None)
    if "_panels" in attributes:
        return _summary(attributes)
    if "_leader" in attributes:
        return _comparison(attributes)
    return attributes


def _summary(attributes: Fields) -> Fields:
    tag = "report" if attributes.pop("_is_brief", False) else tag_of(EarlyReport)
    fields = {name: attributes.pop(f"_{name}") for name in ("title", "facts", "panels", "remarks")}
    return attributes | {"_report": (tag, fields)}


def _comparison(attributes: Fields) -> Fields:
    """Its `results` have upgraded themselves, but a user may have taken some away."""
    del attributes["_leader"]
    results = attributes["results"]
    ranked = [
        results[name] if name in results else GenCpResults(decoded(findings))
        for name, findings in attributes.pop("_findings").items()
    ]
    return attributes | {"_ranked": ranked}


def _findings(fields: Fields) -> Tree:
    context = _context(fields_of(fields["context"]), fields)
    terms = fields["formula"]
    formula = fields_of(terms)
    params = fields.pop("params", None)
    diff_se = fields.pop("diff_se", 0.0)
    fields.setdefault("df", np.nan)
    if fields.get("held_out") is None:
        fields["held_out"] = encoded(NoHeldOut())
    fields["model"] = "deferred", fields.pop("fitted")
    return "findings", fields | {
        "context": ("context", context),
        "formula": _formula_text(formula),
        "terms": ("deferred", terms),
        "setting": None if params is None else _setting(params),
        "diff_errors": fields.get("diff_errors") or {context["rank_by"]: diff_se},
        "map": _map(fields_of(fields["map"]), formula, context) if fields.get("map") else None,
    }


def _context(fields: Fields, findings: Fields) -> Fields:
    fields = _CONTEXT_DEFAULTS | fields
    response = fields["response"]
    variance = fields.pop("variance", None) or response.var()
    measures = ["gencp", "map", "training", "replicate", *findings["scores"]]
    fields["variances"] = dict.fromkeys(measures, variance) | (fields.get("variances") or {})
    if fields["noise_residuals"] is None:
        fields["noise_residuals"] = response - findings["predictions"]
    fields.setdefault("scorer", None)  # there are then no held-out rows to score
    if fields["family"] != "gaussian":
        source = "family"
    elif fields["n_surveys"] > 1:
        source = "changes"
    else:
        source = "matrix" if fields["matern"] is None else "matern"
    return fields | {"noise_source": source}


def _response_code(formula: Fields) -> str:
    return str(fields_of(formula["_rewritten"])["response"])


def _column_name(formula: Fields, key: str) -> str:
    variable = fields_of(formula["_rewritten"])["variables"][key]
    return str(decoded(fields_of(variable)["name"]))


def _formula_text(formula: Fields) -> Tree:
    columns = [_column_name(formula, key) for key in formula["_term_keys"]]
    return "formula text", {
        "text": formula["text"],
        "response_name": formula["response_name"],
        "response_is_transformed": not _BARE.fullmatch(_response_code(formula)),
        "columns": list(dict.fromkeys(columns)),
    }


def _setting(params: Fields) -> Tree:
    def shown(tree: Any) -> Any:
        try:
            value = decoded(tree)
        except (ImportError, AttributeError):
            return "not loaded"
        return value if isinstance(value, numbers.Real) else str(value)

    shown_values = {name: shown(tree) for name, tree in params.items()}
    return "setting", {"values": ("deferred", params), "shown": shown_values}


def _map(fields: Fields, formula: Fields, context: Fields) -> Tree:
    figures = {name: fields[name] for name in ("places", "predicted", "rmse", "mse", "se")}
    figures["df"] = fields.get("df", np.inf)
    figures["variance"] = fields.get("variance")
    figures["call"] = (
        f"gencp({formula['text']!r}, data, ..., predict_at=..., random_state={context['seed']})"
    )
    if fields.get("outlook") is None:
        return tag_of(BareMap), figures
    outlook = fields_of(fields["outlook"])
    design = outlook.pop("design")
    names = "held_out_centres", "held_out_sds", "held_out_response"
    outlook.update(zip(names, decoded(outlook.pop("held_out")), strict=True))
    return tag_of(SmearedMap), figures | {
        "family": context["family"],
        "scales": encoded(_scales(formula, context)),
        "outlook": ("0.3 outlook", outlook),
        "rows": fields_of(fields["field"])["conditioned"],
        "design": design,
    }


def _scales(formula: Fields, context: Fields) -> ResponseScales:
    name = formula["response_name"]
    if context["family"] in _HIGHEST:
        scale = ResponseScale(name=name, low=0.0, high=_HIGHEST[context["family"]])
        return ResponseScales.only(scale, why="counts and chances are on their own scale.")
    code = _response_code(formula)
    key, *other_keys = formula["_response_keys"]
    column = None
    if _TRIALS.match(code) or not (other_keys or "cbind(" in code):
        column = formula["_data"][key].rename(_column_name(formula, key))
    return ResponseScales.of_measurements(
        name, not _BARE.fullmatch(code), column, context["response"]
    )


def _places(fields: Fields) -> Tree:
    if fields.get("extrapolated") is None:
        fields["extrapolated"] = np.zeros(fields["complete"].sum(), dtype=bool)
    return "map places", fields


def _rewritten(fields: Fields) -> Tree:
    if fields.pop("has_earlier_functions", True):
        fields["objects"] = encoded(early_functions()) | fields["objects"]
    return "rewritten formula", fields


def _kriging(fields: Fields) -> Tree:
    del fields["drivers"]  # only the making of a map needed them
    return "0.3 kriging", fields


_EDITORS: dict[str, Callable[[Fields], Tree]] = {
    "findings": _findings,
    "map places": _places,
    "rewritten formula": _rewritten,
    "kriging": _kriging,
    "kriged rows": renaming("0.3 kriged rows"),
    "sensitivity": renaming("sensitivity", largest_noise_scale="most_scale"),
    "trend term": renaming("trend term", length_scale="scale"),
    "trend recipe": renaming("trend recipe", sd="scale", standardiser="warp"),
    "driver": renaming("driver", standardiser="warp"),
}
