"""Turn the `model` argument into a learner."""

import inspect
from dataclasses import replace

import numpy as np

from spatialcp._checks import check_choice
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import joined
from spatialcp._learners.functions import function_learner
from spatialcp._learners.learner import Learner
from spatialcp._models.candidate import KRIGING, Candidate, model_name
from spatialcp._models.kriged import Kriged
from spatialcp._models.kriged_residuals import ResidualLearner
from spatialcp._models.kriging import FieldLearner
from spatialcp._models.least_squares_choice import (
    LEAST_SQUARES,
    is_least_squares_class,
    least_squares_by_class,
    least_squares_by_name,
)
from spatialcp._models.statsmodels import statsmodels_learner
from spatialcp._models.statsmodels_options import statsmodels_class
from spatialcp._noise.noise import Noise
from spatialcp._notices import listed

_SCIKIT = ("ridge", "lasso", "relaxed_lasso", "elastic_net", "tree", "forest", "boosting")


def check_model(candidate: Candidate, has_matern: bool) -> None:
    if candidate.kriges and not (has_matern and candidate.inputs.sites):
        raise ValueError(
            f"model {candidate.name!r} needs the sites and a Matérn. Give coords, and leave out "
            "cov or give it as a Matern."
        )
    can_refit_on_y = learner_of(candidate).is_smoother and not candidate.kriges
    if candidate.refit == "y" and not can_refit_on_y:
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
    learner.is_named = candidate.is_named
    return family.adapted(learner, kriges=candidate.kriges)


def offset_multiplies(candidates: list[Candidate]) -> bool:
    """Whether a call with no family has an offset that its models take on the log scale."""
    inputs = candidates[0].inputs
    if inputs.offset is None:
        return False
    response = inputs.with_offset(inputs.response)
    learners = [learner_of(candidate) for candidate in candidates]
    multiplying = [
        learner
        for learner in learners
        if learner.power is not None or learner.needs_positive(response, inputs.train)
    ]
    if not multiplying:
        return False
    first = multiplying[0]
    is_whole = np.abs(response - response.round()).max() < 1e-9
    if is_whole and all(learner.power == 1 for learner in learners):
        raise ValueError(
            f"model {first.name!r} is for counts and has an offset, but family='gaussian' "
            "would add that to the prediction. Give family='poisson'."
        )
    adding = [learner.name for learner in learners if learner not in multiplying]
    if adding:
        raise ValueError(
            f"The offset multiplies the predictions of {first.name!r}, but would be added to "
            f"those of {listed(adding)}. Give family='poisson' for counts, give every model a log "
            "link, or make the effort a term, by writing log(effort) without offset()."
        )
    return True


def _learner(candidate: Candidate, noise: Noise | None, fitter: MaternFitter | None) -> Learner:
    if isinstance(candidate.model, Kriged):
        return _kriged_learner(candidate, noise, fitter)
    if candidate.is_named:
        return _named_learner(candidate, noise, fitter)
    return _users_learner(candidate, noise)


def _kriged_learner(
    candidate: Candidate, noise: Noise | None, fitter: MaternFitter | None
) -> Learner:
    given = candidate.params or {}
    params = {name.removeprefix("estimator__"): value for name, value in given.items()}
    model = params.pop("estimator", candidate.model.estimator)
    inner = learner_of(replace(candidate, model=model, params=params), noise, fitter)
    if fitter is None:
        return inner
    fit = fitter.under(joined(candidate.inputs.designs))
    return ResidualLearner(candidate.name, inner, fit)


def _named_learner(
    candidate: Candidate, noise: Noise | None, fitter: MaternFitter | None
) -> Learner:
    model = candidate.model
    design = candidate.design
    inputs = candidate.inputs
    of_family = candidate.family.own_learner(candidate.name, model, design, inputs.trials)
    if of_family is None and model in _SCIKIT:
        return _scikit_learner(candidate, noise)
    _refuse_grid(candidate)
    check_choice("model", model, (*LEAST_SQUARES, "glm", *_SCIKIT, *KRIGING))
    if of_family is not None:
        return of_family
    if model in KRIGING and fitter is not None:
        fit = fitter.under(design)
        return FieldLearner(candidate.name, design, fit, inputs.train, trend_only=model == "gam")
    return least_squares_by_name(candidate, noise)


def _users_learner(candidate: Candidate, noise: Noise | None) -> Learner:
    name = candidate.name
    model = candidate.model
    design = candidate.design
    if not hasattr(model, "set_params"):
        _refuse_grid(candidate)
    kind = statsmodels_class(model)
    if kind is not None:
        if is_least_squares_class(kind):
            return least_squares_by_class(candidate, kind, noise)
        return statsmodels_learner(name, model, design, candidate.inputs, candidate.family)
    if inspect.isclass(model):
        raise TypeError(f"model={model.__name__} is a class. Pass an instance: {model.__name__}().")
    if type(model).__module__.startswith("statsmodels"):
        raise TypeError(
            f"model is a statsmodels {type(model).__name__} that already holds data. "
            "Pass the class, as in model=sm.RLM, with functools.partial for options."
        )
    if hasattr(model, "fit") and hasattr(model, "predict"):
        return _scikit_learner(candidate, noise)
    if callable(model):
        return function_learner(name, design, model)
    raise TypeError(
        f"model={model!r} is not a model. Give a name such as 'ols' or 'forest', a "
        "scikit-learn regressor, a statsmodels class, or a function "
        "(X_train, y_train, X_test) -> predictions."
    )


def _scikit_learner(candidate: Candidate, noise: Noise | None) -> Learner:
    from spatialcp._models.scikit_choice import scikit_learner  # slow to import

    return scikit_learner(candidate, noise)


def _refuse_grid(candidate: Candidate) -> None:
    if candidate.params:
        raise ValueError(
            f"grid sets {listed(candidate.params)}, but model {model_name(candidate.model)!r} has "
            "no parameters to set with a grid. Tune a scikit-learn estimator or a named tree "
            "model, or give compare() one model for each setting."
        )
