"""Turn the `model` argument into a learner."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from spatialcp._checks import check_choice
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import joined
from spatialcp._learners.functions import function_learner
from spatialcp._learners.learner import Learner
from spatialcp._learners.least_squares import LeastSquares
from spatialcp._linalg.operators import Dense, Diagonal, Factorised
from spatialcp._models.candidate import KRIGING, Candidate, model_name
from spatialcp._models.kriged import Kriged
from spatialcp._models.kriged_residuals import ResidualLearner
from spatialcp._models.kriging import FieldLearner
from spatialcp._models.statsmodels import sorted_options, statsmodels_class, statsmodels_learner
from spatialcp._noise.noise import Noise
from spatialcp._notices import listed

_LEAST_SQUARES = ("ols", "wls", "gls")
_SCIKIT = ("ridge", "lasso", "relaxed_lasso", "elastic_net", "tree", "forest", "boosting")


def check_model(candidate: Candidate, has_matern: bool) -> None:
    if candidate.kriges and not (has_matern and candidate.inputs.sites):
        raise ValueError(
            f"model {candidate.name!r} needs the sites and a Matérn. Give coords, and leave out "
            "cov or give it as a Matern."
        )
    if (not learner_of(candidate).is_smoother or candidate.kriges) and candidate.refit == "y":
        raise ValueError(
            f"refit='y' needs a linear smoother, and model {candidate.name!r} is not one. "
            "Use refit='w', a tree, RelaxedLasso, or an AdaptiveSmoother of your own."
        )


def learner_of(
    candidate: Candidate, noise: Noise | None = None, fitter: MaternFitter | None = None
) -> Learner:
    """Without `noise` and its `fitter`, a model that would use the covariance does without."""
    model = candidate.model
    family = candidate.family
    if isinstance(model, Kriged) or model in ("wls", "gls"):
        family.refuse_gaussian_model(
            f"model {candidate.name!r} assumes Gaussian noise",
            "Use 'glm', or 'kriging' for a model that follows the field.",
        )
    learner = _learner(candidate, noise, fitter)
    learner.order = candidate.order
    learner.is_named = isinstance(model, str)
    return family.adapted(learner, candidate.kriges)


def offset_multiplies(candidates: list[Candidate]) -> bool:
    """Whether a call with no family has an offset that its models take on the log scale."""
    inputs = candidates[0].inputs
    if inputs.offset is None:
        return False
    response = inputs.with_offset(inputs.response)
    learners = list(map(learner_of, candidates))
    found = [m for m in learners if m.power is not None or m.needs_positive(response, inputs.train)]
    if np.abs(response - response.round()).max() < 1e-9 and all(m.power == 1 for m in learners):
        raise ValueError(
            f"model {found[0].name!r} is for counts and has an offset, but family='gaussian' "
            "would add that to the prediction. Give family='poisson'."
        )
    if found and (others := [m.name for m in learners if m not in found]):
        raise ValueError(
            f"The offset multiplies the predictions of {found[0].name!r}, but would be added to "
            f"those of {listed(others)}. Give family='poisson' for counts, give every model a log "
            "link, or make the effort a term, by writing log(effort) without offset()."
        )
    return bool(found)


def _learner(candidate: Candidate, noise: Noise | None, fitter: MaternFitter | None) -> Learner:
    name = candidate.name
    model = candidate.model
    design = candidate.design
    inputs = candidate.inputs
    if isinstance(model, Kriged):
        params = {k.removeprefix("estimator__"): v for k, v in (candidate.params or {}).items()}
        own = replace(candidate, model=params.pop("estimator", model.estimator), params=params)
        inner = learner_of(own, noise, fitter)
        whole = joined(inputs.designs)
        return ResidualLearner(name, inner, fitter.under(whole)) if fitter else inner
    is_named = isinstance(model, str)
    glm = candidate.family.own_learner(name, model, design, inputs.trials) if is_named else None
    is_scikit = model in _SCIKIT and not glm if is_named else hasattr(model, "set_params")
    if candidate.params and not is_scikit:
        raise ValueError(
            f"grid sets {listed(candidate.params)}, but model {model_name(model)!r} has no "
            "parameters to set with a grid. Tune a scikit-learn estimator or a named tree "
            "model, or give compare() one model for each setting."
        )
    if isinstance(model, str):
        check_choice("model", model, (*_LEAST_SQUARES, "glm", *_SCIKIT, *KRIGING))
        if glm:
            return glm
        if model in KRIGING and fitter:
            return FieldLearner(name, design, fitter.under(design), inputs.train, model == "gam")
        if model not in _SCIKIT:
            return LeastSquares(candidate.name, design, _errors(candidate, model, {}, noise))
    if kind := statsmodels_class(model):
        if kind.__name__.lower() in _LEAST_SQUARES and kind.__module__.startswith("statsmodels"):
            return _least_squares(candidate, kind, noise)
        return statsmodels_learner(name, model, design, inputs, candidate.family)
    if inspect.isclass(model):
        raise TypeError(f"model={model.__name__} is a class. Pass an instance: {model.__name__}().")
    if type(model).__module__.startswith("statsmodels"):
        raise TypeError(
            f"model is a statsmodels {type(model).__name__} that already holds data. "
            "Pass the class, as in model=sm.RLM, with functools.partial for options."
        )
    if is_named or (hasattr(model, "fit") and hasattr(model, "predict")):
        from spatialcp._models.scikit_choice import scikit_learner

        return scikit_learner(candidate, noise)
    if callable(model):
        return function_learner(name, design, model)
    raise TypeError(
        f"model={model!r} is not a model. Give a name such as 'ols' or 'forest', a "
        "scikit-learn regressor, a statsmodels class, or a function "
        "(X_train, y_train, X_test) -> predictions."
    )


def _least_squares(candidate: Candidate, kind: Any, noise: Noise | None) -> Learner:
    name = kind.__name__.lower()
    options, by_row = sorted_options(candidate.model, candidate.inputs)
    taken = {"wls": "weights", "gls": "sigma"}.get(name)
    if unused := [*options, *(key for key in by_row if key != taken)]:
        raise ValueError(
            f"model={kind.__name__} was given {', '.join(unused)}, but takes only "
            "weights (WLS) or sigma (GLS), with an entry for each of the "
            f"{len(candidate.inputs.table):,} rows."
        )
    return LeastSquares(candidate.name, candidate.design, _errors(candidate, name, by_row, noise))


def _errors(
    candidate: Candidate, kind: str, options: dict[str, Any], noise: Noise | None
) -> Factorised | None:
    """The covariance that a least-squares model assumes."""
    if kind == "gls" and "sigma" in options:
        sigma = options["sigma"]
        return Dense(sigma) if sigma.ndim == 2 else Diagonal(sigma)
    if kind == "gls":
        return noise.total.factorised if noise else None
    if kind == "wls":
        weights = options.get("weights", candidate.inputs.weights)
        if weights is None or weights.ndim != 1:
            raise ValueError(
                f"model {candidate.name!r} is weighted least squares, but has no weights. "
                "Give weights= as a column name or a vector."
            )
        return Diagonal(1 / np.where(weights > 0, weights, np.inf))
    return None
