"""Choose and prepare the learner for a scikit-learn estimator, whether given or named.

Importing scikit-learn is slow, so this module is loaded only when a model needs it.
"""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import get_tags

from spatialcp._checks import check_count, resolve_seed
from spatialcp._families.base import Family
from spatialcp._learners.learner import Learner
from spatialcp._learners.smoothers import final_step
from spatialcp._learners.view import View
from spatialcp._models import copies
from spatialcp._models.bag_learner import BagLearner
from spatialcp._models.bagging import Bag
from spatialcp._models.candidate import Candidate
from spatialcp._models.classifiers import ClassifierLearner
from spatialcp._models.inspection import loss_power, parameters, weights_argument
from spatialcp._models.named import (
    estimator_of,
)
from spatialcp._models.scikit import RateLearner, ScikitLearner, site_splitters
from spatialcp._noise.noise import Noise
from spatialcp.cv._splitters import bound


def _check_family(model: Any, name: str, family: Family) -> bool:
    """Say whether the model is a classifier."""
    kind = get_tags(model).estimator_type if isinstance(model, BaseEstimator) else None
    if kind not in (None, "regressor", "classifier"):
        raise TypeError(
            f"model={name} is a {kind.replace('_', ' ')}, which ignores the response, so its "
            "predictions are not of it. Use a regressor."
        )
    is_classifier = kind == "classifier" or getattr(model, "_estimator_type", "") == "classifier"
    classifies = family.uses_as_classifier(model, name, is_classifier)
    if any(isinstance(part, Bag) for part in [model, *parameters(model).values()]):
        family.refuse_gaussian_model(
            f"model={name} adds Gaussian noise to the response",
            "Use 'forest', or scikit-learn's own bagging.",
        )
    return classifies


def scikit_learner(candidate: Candidate, noise: Noise | None) -> Learner:
    name = candidate.name
    inputs = candidate.inputs
    seed = candidate.seed
    model = estimator_of(candidate)
    classifies = _check_family(model, name, candidate.family)
    is_bag = isinstance(model, Bag)
    if is_bag and model.random_state is not None:
        seed = resolve_seed(model.random_state)
    view = _view(model, candidate)
    model = copies.seeded_copy(model, seed)
    for parameter, splitter in site_splitters(model).items():
        model.set_params(**{parameter: bound(splitter, inputs, f"{parameter} of model {name!r}")})
    if is_bag:
        check_count("n_estimators", model.n_estimators, 2)
        model.set_params(cov=None, refit="y" if candidate.refit == "y" else model.refit)
        if noise is not None:
            draws = noise.perturbations(seed, 1.0, all_noise=True)
            return BagLearner(candidate, view, model, draws)
    if classifies:
        classifier = ClassifierLearner(candidate, view, model)
        if noise is not None:  # otherwise it is only being checked
            classifier.choose_labels(inputs.labels)
        return classifier
    has_offset = candidate.design.offset is not None
    if has_offset and loss_power(model) not in (None, 2) and weights_argument(model):
        return RateLearner(candidate, view, model)
    return ScikitLearner(candidate, view, model)


def _view(model: Any, candidate: Candidate) -> View:
    design = candidate.design
    last = final_step(model)
    if isinstance(candidate.model, str):
        is_tree = candidate.model in ("tree", "forest", "boosting")
        return View.of(design).fit_for_trees(design.matrix) if is_tree else View.of(design)
    while not hasattr(last, "fit_intercept"):
        inner = getattr(last, "estimator", getattr(last, "regressor", None))
        if inner is None:  # not "if not inner": an unfitted ensemble raises when asked its length
            break
        last = final_step(inner)
    # A model that fits no intercept of its own keeps the formula's.
    view = View.of(design) if getattr(last, "fit_intercept", True) else View(False)
    selects_by_name = any(hasattr(part, "transformers") for part in parameters(model).values())
    return view.as_in_r(design).named(design) if selects_by_name else view.as_in_r(design)
