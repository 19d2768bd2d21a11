"""Turn the `model` argument into a learner."""

import functools
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.linear_model import ElasticNetCV, LassoCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from spatialcp._checks import check_choice, check_count, resolve_seed
from spatialcp._covariance.forms import Covariance, Dense, Diagonal
from spatialcp._covariance.noise import Noise
from spatialcp._covariance.perturbations import Perturbations
from spatialcp._inputs.design import Design
from spatialcp._inputs.survey import Survey
from spatialcp._models.bagging import Bag
from spatialcp._models.learners import (
    BagLearner,
    FunctionLearner,
    Learner,
    LeastSquares,
    ScikitLearner,
    StatsmodelsLearner,
    View,
)
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._models.seeding import parameters, seeded_clone
from spatialcp._models.smoothers import is_smoother

_LEAST_SQUARES = ("ols", "wls", "gls")
_PENALISED = ("ridge", "lasso", "relaxed_lasso", "elastic_net")
_TREES = ("tree", "forest", "boosting")


def model_name(model: Any) -> str:
    if isinstance(model, str):
        return model
    if isinstance(model, functools.partial):
        return model_name(model.func)
    if hasattr(model, "steps"):
        return f"Pipeline({model_name(model.steps[-1][1])})"
    return str(getattr(model, "__name__", type(model).__name__))


@dataclass(frozen=True)
class Candidate:
    """A model with its design, checked before any slow work starts."""

    name: str
    model: Any
    formula: int
    survey: Survey
    seed: int
    refit: str = "w"

    @property
    def design(self) -> Design:
        return self.survey.designs[self.formula]

    def check(self) -> None:
        smooths = self.learner().is_smoother
        if isinstance(self.model, Bag):
            check_count("n_estimators", self.model.n_estimators, 2)
            smooths = is_smoother(self.model._member())
        if self.refit == "y" and not smooths:
            raise ValueError(
                f"refit='y' needs a linear smoother, and model {self.name!r} is not one. "
                "Use refit='w', a tree, RelaxedLasso, or an AdaptiveSmoother of your own."
            )

    def learner(self, noise: Noise | None = None) -> Learner:
        """Without `noise`, a model that would use the covariance does without."""
        model, design = self.model, self.design
        if isinstance(model, str):
            check_choice("model", model, _LEAST_SQUARES + _PENALISED + _TREES)
            if model in _LEAST_SQUARES:
                return LeastSquares(self.name, design, self._errors(model, {}, noise))
            model = _named_estimator(
                model, design.has_intercept, self.survey.response.std()
            )
        target = model.func if isinstance(model, functools.partial) else model
        if any(
            k.__module__.startswith("statsmodels")
            for k in getattr(target, "__mro__", ())
        ):
            return self._statsmodels(target, getattr(model, "keywords", {}), noise)
        if inspect.isclass(model):
            raise TypeError(
                f"model={model.__name__} is a class. Pass an instance: {model.__name__}()."
            )
        if type(model).__module__.startswith("statsmodels"):
            raise TypeError(
                f"model is a statsmodels {type(model).__name__} that already holds data. "
                "Pass the class, as in model=sm.RLM, with functools.partial for options."
            )
        view = View(design.has_intercept and len(design.names) > 1)
        if hasattr(model, "fit") and hasattr(model, "predict"):
            return self._scikit(model, view, noise)
        if callable(model):
            return FunctionLearner(self.name, design, view, model)
        raise TypeError(
            f"model={model!r} is not a model. Give a name such as 'ols' or 'forest', a "
            "scikit-learn regressor, a statsmodels class, or a function "
            "(X_train, y_train, X_test) -> predictions."
        )

    def _scikit(self, model: Any, view: View, noise: Noise | None) -> Learner:
        if hasattr(model, "__sklearn_tags__") and is_classifier(model):
            raise TypeError(
                f"model={model_name(model)} is a classifier, but the error estimated here "
                "is squared error on a continuous response. Use a regressor."
            )
        if isinstance(model, Bag):
            bag = clone(model).set_params(cov=None)
            if self.refit == "y":
                bag.set_params(refit="y")
            if noise is None:
                return ScikitLearner(
                    self.name, self.design, view, seeded_clone(bag, self.seed)
                )
            seed = (
                self.seed
                if bag.random_state is None
                else resolve_seed(bag.random_state)
            )
            perturbations = Perturbations(noise, noise.total, seed)
            return BagLearner(self.name, self.design, view, bag, perturbations)
        if not getattr(model, "fit_intercept", True):
            view = View(False)  # the formula's intercept is the only one
        if any(hasattr(part, "transformers") for part in parameters(model).values()):
            # A ColumnTransformer may select by name.
            view = View(view.drops_intercept, self.design.names[view.drops_intercept :])
        return ScikitLearner(
            self.name, self.design, view, seeded_clone(model, self.seed)
        )

    def _statsmodels(
        self, kind: Any, options: dict[str, Any], noise: Noise | None
    ) -> Learner:
        kept, n_given = self.survey.kept, self.survey.n_given
        by_row = {
            name: np.asarray(value, dtype=float)[np.ix_(*[kept] * np.ndim(value))]
            for name, value in options.items()
            if np.shape(value)[:1] == (n_given,)
        }
        family = kind.__name__.lower()
        if family in _LEAST_SQUARES and kind.__module__.startswith("statsmodels"):
            if unused := set(options) - set(by_row):
                raise ValueError(
                    f"model={kind.__name__} was given {', '.join(unused)}, but takes only "
                    f"weights or sigma here, with an entry for each of the {n_given:,} rows."
                )
            return LeastSquares(
                self.name, self.design, self._errors(family, by_row, noise)
            )
        build = functools.partial(
            kind, **{k: options[k] for k in options if k not in by_row}
        )
        return StatsmodelsLearner(self.name, self.design, build, by_row)

    def _errors(
        self, family: str, options: dict[str, Any], noise: Noise | None
    ) -> Covariance | None:
        """The covariance that a least-squares model assumes."""
        if family == "gls" and "sigma" in options:
            sigma = options["sigma"]
            return Dense(sigma) if sigma.ndim == 2 else Diagonal(sigma)
        if family == "gls":
            return noise.total if noise else None
        if family == "wls":
            weights = options.get("weights", self.survey.weights)
            if weights is None or weights.ndim != 1:
                raise ValueError(
                    f"model {self.name!r} is weighted least squares, but has no weights. "
                    "Give weights= as a column name or a vector."
                )
            return Diagonal(1 / np.where(weights > 0, weights, np.inf))
        return None


def _named_estimator(name: str, intercept: bool, response_sd: float) -> Any:
    if name in _PENALISED:
        regressor = {
            "ridge": lambda: RidgeCV(np.geomspace(1e-3, 1e5, 33)),
            "lasso": lambda: LassoCV(max_iter=10_000),
            "relaxed_lasso": lambda: RelaxedLasso("cv"),
            "elastic_net": lambda: ElasticNetCV(l1_ratio=0.5, max_iter=10_000),
        }[name]().set_params(fit_intercept=intercept)
        model = make_pipeline(StandardScaler(with_mean=intercept), regressor)
    elif name == "tree":
        model = DecisionTreeRegressor(min_samples_leaf=5)
    else:
        from sklearn.ensemble import (
            HistGradientBoostingRegressor,
            RandomForestRegressor,
        )

        model = (
            RandomForestRegressor(min_samples_leaf=5, max_features=1 / 3)
            if name == "forest"
            else HistGradientBoostingRegressor(
                max_depth=3, min_samples_leaf=10, early_stopping=False
            )
        )
    # These would otherwise depend on the response's units.
    if name == "elastic_net" or not 1e-5 < response_sd < 1e12:
        from sklearn.compose import TransformedTargetRegressor

        return TransformedTargetRegressor(model, transformer=StandardScaler())
    return model
