"""The notes that every summary has: what its estimate is of, and what that rests on."""

import math

from spatialcp._covariance.matern import record_of
from spatialcp._estimators.sensitivity import Sensitivity
from spatialcp._families import FAMILIES
from spatialcp._fitting.fitter import FEWEST_ROWS
from spatialcp._notices import counted
from spatialcp._reports.panels import number
from spatialcp._results.findings import Context, Findings
from spatialcp._results.labels import estimate_label

_REVISITS = 40  # from which the estimate beats random CV in benchmarks/real.py
_NEGLIGIBLE = 0.1  # of the estimate; many rows make a standard error smaller than anyone needs


def standing_notes(findings: Findings) -> list[str]:
    context = findings.context
    notes = [_scope_note(findings)]
    of_family = FAMILIES[context.family].note(has_single_trials=context.has_single_trials)
    if of_family and context.n_surveys == 1:
        notes.append(of_family)
    if context.n_surveys == 2:
        notes.append("Two surveys cannot show how much surveys differ, so the interval is rough.")
    elif record_of(context.matern).method == "variogram":
        notes.append("Standard errors take the variogram as exact, so they are too small.")
    return notes


def _scope_note(findings: Findings) -> str:
    context = findings.context
    formula = findings.formula
    scale = ""
    if formula.response_is_transformed:
        scale = FAMILIES[context.family].words.transformed.format(formula.response_name)
    note = f"{estimate_label(context)} is the error{scale} at these sites, not elsewhere"
    if context.surveys is not None:
        note += "; each site counts once"
    if context.weighted:
        which = "All errors but the map's" if findings.map else "All errors"
        note += f". {which} are weighted"
    return f"{note}."


def assumption_notes(findings: Findings, whose: str = "this") -> list[str]:
    """How far the results rest on what a new survey is assumed to draw afresh."""
    if findings.mse_range is None:
        return []
    low, high = findings.mse_range
    mse = findings.mse
    # Measurement noise of a known size is redrawn for certain.
    is_nugget_known = "nugget" in record_of(findings.context.matern).fixed
    doubt = high - mse if is_nugget_known else max(high - mse, mse - low)
    if doubt <= max(findings.se, _NEGLIGIBLE * mse):
        return []
    span = f"{number(low, 3)} to {roughly([findings.sensitivity])}{number(high, 3)}"
    remedy = _how_to_settle(findings, is_nugget_known=is_nugget_known)
    note = f"What a new survey redraws decides {whose} estimate ({span}). {remedy}."
    if findings.map:
        note += " The map's error does not depend on it."
    return [note]


def _how_to_settle(findings: Findings, *, is_nugget_known: bool) -> str:
    context = findings.context
    arguments = []
    if not is_nugget_known and context.noise_source != "family":
        arguments.append("nugget=")
    if context.matern and not findings.map:
        arguments.append("predict_at=")
    how = "replicate=, in place of cov=" if context.is_cov_given else "replicate="
    remedy = f"Revisit {_revisits(context)} ({how})"
    if arguments:
        remedy += f", or give {' or '.join(arguments)}"
    return remedy


def _revisits(context: Context) -> str:
    """No more sites than the survey has, but as many repeats as `replicate` needs."""
    n = len(context.index)
    n_sites = context.sites.count if context.sites else n
    sites = counted(min(n_sites, _REVISITS), "site")
    times = math.ceil(FEWEST_ROWS / n)
    return sites if times == 1 else f"{sites} {times} times"


def roughly(models: list[Sensitivity]) -> str:
    """What stands before a figure that comes of redrawing a field which the draws left alone."""
    is_rough = any(model.shared_fraction and model.is_rough for model in models)
    return "roughly " if is_rough else ""
