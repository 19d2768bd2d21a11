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
from spatialcp._learners.trees import TREES
from spatialcp._learners.view import View
from spatialcp._models import copies
from spatialcp._models.bag_learner import BagLearner
from spatialcp._models.bagging import Bag
from spatialcp._models.candidate import Candidate
from spatialcp._models.classifiers import ClassifierLearner
from spatialcp._models.inspection import loss_power, weights_argument
from spatialcp._models.named import estimator_of
from spatialcp._models.nesting import parameters, parts
from spatialcp._models.scikit import RateLearner, ScikitLearner
from spatialcp._models.site_splitters import with_call_sites
from spatialcp._noise.noise import Noise


def scikit_learner(candidate: Candidate, noise: Noise | None) -> Learner:
    """Without `noise` the model is only being checked, so nothing is drawn or tried."""
    given = estimator_of(candidate)
    classifies = _classifies(given, candidate.name, candidate.family)
    _check_bags(given, candidate.name, candidate.family)
    seed = candidate.seed
    if isinstance(given, Bag) and given.random_state is not None:
        seed = resolve_seed(given.random_state)
    view = _view(given, candidate)
    model = with_call_sites(copies.seeded_copy(given, seed), candidate.inputs, candidate.name)
    if isinstance(model, Bag):
        _prepare_bag(model, candidate)
        if noise is not None:
            draws = noise.perturbations(seed, 1.0, all_noise=True)
            return BagLearner(candidate, view, model, draws)
    if classifies:
        classifier = ClassifierLearner(candidate, view, model)
        if noise is not None:
            classifier.choose_labels(candidate.inputs.labels)
        return classifier
    if candidate.design.offset is not None and _weights_rates(model):
        return RateLearner(candidate, view, model)
    return ScikitLearner(candidate, view, model)


def _classifies(model: Any, name: str, family: Family) -> bool:
    kind = get_tags(model).estimator_type if isinstance(model, BaseEstimator) else None
    if kind not in (None, "regressor", "classifier"):
        raise TypeError(
            f"model={name} is a {kind.replace('_', ' ')}, which ignores the response, so its "
            "predictions are not of it. Use a regressor."
        )
    is_classifier = kind == "classifier" or getattr(model, "_estimator_type", "") == "classifier"
    return family.uses_as_classifier(model, name, is_classifier=is_classifier)


def _check_bags(model: Any, name: str, family: Family) -> None:
    if any(isinstance(part, Bag) for part in parts(model)):
        family.refuse_gaussian_model(
            f"model={name} adds Gaussian noise to the response",
            "Use 'forest', or scikit-learn's own bagging.",
        )


def _prepare_bag(bag: Bag, candidate: Candidate) -> None:
    """The call's covariance replaces the bag's own."""
    check_count("n_estimators", bag.n_estimators, 2)
    bag.set_params(cov=None)
    if candidate.refit == "y":
        bag.set_params(refit="y")


def _weights_rates(model: Any) -> bool:
    """Whether it should and can. Under a gamma loss, every rate has the same weight."""
    return loss_power(model) not in (None, 2) and weights_argument(model) is not None


def _view(model: Any, candidate: Candidate) -> View:
    design = candidate.design
    view = View.of(design)
    if candidate.is_named:
        return view.standardised_for_trees(design.matrix) if candidate.model in TREES else view
    if not _fits_intercept(model):
        view = View(drops_intercept=False)
    view = view.as_in_r(design)
    selects_by_name = any(hasattr(part, "transformers") for part in parameters(model).values())
    return view.named(design) if selects_by_name else view


def _fits_intercept(model: Any) -> bool:
    """As far as it, or the estimator that it wraps, says."""
    last = final_step(model)
    if hasattr(last, "fit_intercept"):
        return bool(last.fit_intercept)
    inner = getattr(last, "estimator", getattr(last, "regressor", None))
    # Not "not inner": an unfitted ensemble raises when asked its length.
    return inner is None or _fits_intercept(inner)
