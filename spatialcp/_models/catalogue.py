"""Turn the `model` argument into a learner."""

import inspect
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from spatialcp._checks import check_choice
from spatialcp._inputs.formula import Design, joined
from spatialcp._inputs.gather import Inputs
from spatialcp._linalg.operators import Dense, Diagonal, Factorised
from spatialcp._models import glm
from spatialcp._models.discrete import Guarded, PerUnit, glm_learner, offset_refusal
from spatialcp._models.kriged import Kriged
from spatialcp._models.kriging import KrigedLearner, KrigingLearner
from spatialcp._models.learner import FunctionFit, FunctionLearner, Learner, LeastSquares, View
from spatialcp._models.statsmodels import (
    own_offset,
    sorted_options,
    statsmodels_class,
    statsmodels_learner,
)
from spatialcp._noise.fresh import Noise
from spatialcp._notices import listed
from spatialcp._typing import Array

_LEAST_SQUARES = ("ols", "wls", "gls")
_KRIGING = ("kriging", "gam")
_SCIKIT = ("ridge", "lasso", "relaxed_lasso", "elastic_net", "tree", "forest", "boosting")


def model_name(model: Any) -> str:
    if isinstance(model, str):
        return model
    if isinstance(model, partial):
        return model_name(model.func)
    if isinstance(model, Kriged):
        return f"Kriged({model_name(model.estimator)})"
    if hasattr(model, "steps"):
        return f"Pipeline({model_name(model.steps[-1][1])})"
    return str(getattr(model, "__name__", type(model).__name__))


class Entry(NamedTuple):
    """A model as a call gave it: `formula` is a position, and `params` a setting to tune."""

    name: str
    model: Any
    formula: int = 0
    params: dict[str, Any] | None = None


@dataclass(frozen=True)
class Candidate:
    """A model with its design, checked before any slow work starts."""

    name: str
    model: Any
    formula: int
    params: dict[str, Any] | None
    inputs: Inputs
    seed: int
    refit: str = "w"

    @cached_property
    def design(self) -> Design:
        """With the offset, if the model was given one rather than the formula."""
        design, offset = self.inputs.designs[self.formula], own_offset(self.model, self.inputs)
        if offset is None:
            return design
        if self.inputs.shift is not None or design.offset is not None:
            raise ValueError(
                f"model {self.name!r} was given an offset or exposure, and the formula has an "
                "offset() too. Keep the formula's alone."
            )
        return replace(design, offset=offset)

    @property
    def order(self) -> Array | None:
        """A named model ignores the table's order; the user's own sees it as a direct fit would."""
        model = self.model.estimator if isinstance(self.model, Kriged) else self.model
        return self.inputs.order if isinstance(model, str) else None

    @property
    def kriges(self) -> bool:
        return isinstance(self.model, Kriged) or (
            isinstance(self.model, str) and self.model in _KRIGING
        )

    def check(self, has_matern: bool) -> None:
        if self.kriges and not (has_matern and self.inputs.sites):
            raise ValueError(
                f"model {self.name!r} needs the sites and a Matérn. Give coords, and leave out "
                "cov or give it as a Matern."
            )
        if (not self.learner().is_smoother or self.kriges) and self.refit == "y":
            raise ValueError(
                f"refit='y' needs a linear smoother, and model {self.name!r} is not one. "
                "Use refit='w', a tree, RelaxedLasso, or an AdaptiveSmoother of your own."
            )

    def learner(self, noise: Noise | None = None) -> Learner:
        """Without `noise`, a model that would use the covariance does without."""
        family = self.inputs.family
        if family != "gaussian" and (
            isinstance(self.model, Kriged) or self.model in ("wls", "gls")
        ):
            raise ValueError(
                f"model {self.name!r} assumes Gaussian noise, but family={family!r}. Use 'glm', "
                "or 'kriging' for a model that follows the field."
            )
        learner = self._learner(noise)
        learner.order = self.order
        return learner if family == "gaussian" else self._for_family(learner, family)

    def _for_family(self, learner: Learner, family: str) -> Learner:
        if self.kriges:
            if family == "binomial" and self.design.offset is not None:
                raise offset_refusal(self.name, family)
            return Guarded(PerUnit(learner, family), family)
        if self.design.offset is not None and learner.output not in ("offset", "rate"):
            raise offset_refusal(self.name, family)
        is_guarded = isinstance(self.model, str) or not (
            learner.is_smoother and learner.is_fixed_smoother
        )
        return Guarded(learner, family) if is_guarded else learner

    def _learner(self, noise: Noise | None) -> Learner:
        model, design, family = self.model, self.design, self.inputs.family
        fit_under = noise.fit_under if noise else None
        if isinstance(model, Kriged):
            params = {k.removeprefix("estimator__"): v for k, v in (self.params or {}).items()}
            inner = replace(
                self, model=params.pop("estimator", model.estimator), params=params
            ).learner(noise)
            return (
                KrigedLearner(self.name, inner, fit_under(joined(self.inputs.designs)))
                if fit_under
                else inner
            )
        is_glm = isinstance(model, str) and model in glm.NAMES and family != "gaussian"
        is_scikit = (
            model in _SCIKIT and not is_glm
            if isinstance(model, str)
            else hasattr(model, "set_params")
        )
        if self.params and not is_scikit:
            raise ValueError(
                f"grid sets {listed(self.params)}, but model {model_name(model)!r} has no "
                "parameters to set with a grid. Tune a scikit-learn estimator or a named tree "
                "model, or give compare() one model for each setting."
            )
        if isinstance(model, str):
            check_choice("model", model, (*_LEAST_SQUARES, "glm", *_SCIKIT, *_KRIGING))
            if is_glm:
                return glm_learner(self.name, model, design, self.inputs)
            if model in _KRIGING and fit_under:
                return KrigingLearner(
                    self.name, design, fit_under(design), self.inputs.train, model == "gam"
                )
            if model not in _SCIKIT:
                return LeastSquares(self.name, design, self._errors(model, {}, noise))
            return self._scikit(noise)
        if kind := statsmodels_class(model):
            return self._statsmodels(kind, noise)
        if inspect.isclass(model):
            raise TypeError(
                f"model={model.__name__} is a class. Pass an instance: {model.__name__}()."
            )
        if type(model).__module__.startswith("statsmodels"):
            raise TypeError(
                f"model is a statsmodels {type(model).__name__} that already holds data. "
                "Pass the class, as in model=sm.RLM, with functools.partial for options."
            )
        if hasattr(model, "fit") and hasattr(model, "predict"):
            return self._scikit(noise)
        if callable(model):
            return FunctionLearner(self.name, design, View.of(design), partial(FunctionFit, model))
        raise TypeError(
            f"model={model!r} is not a model. Give a name such as 'ols' or 'forest', a "
            "scikit-learn regressor, a statsmodels class, or a function "
            "(X_train, y_train, X_test) -> predictions."
        )

    def _scikit(self, noise: Noise | None) -> Learner:
        from spatialcp._models.named import named_estimator, with_params
        from spatialcp._models.scikit import scikit_learner

        model = self.model
        if isinstance(model, str):
            model = named_estimator(model, self.design.has_intercept, self.inputs)
        if self.params:
            model = with_params(model, self.params, isinstance(self.model, str))
        return scikit_learner(model, self, noise)

    def _statsmodels(self, kind: Any, noise: Noise | None) -> Learner:
        name = kind.__name__.lower()
        if not (name in _LEAST_SQUARES and kind.__module__.startswith("statsmodels")):
            return statsmodels_learner(self.name, self.model, self.design, self.inputs)
        options, by_row = sorted_options(self.model, self.inputs)
        if unused := {*options, *by_row} - {
            {"wls": "weights", "gls": "sigma"}.get(name)
        }.intersection(by_row):
            raise ValueError(
                f"model={kind.__name__} was given {', '.join(unused)}, but takes only "
                "weights (WLS) or sigma (GLS), with an entry for each of the "
                f"{self.inputs.n_given:,} rows."
            )
        return LeastSquares(self.name, self.design, self._errors(name, by_row, noise))

    def _errors(
        self, family: str, options: dict[str, Any], noise: Noise | None
    ) -> Factorised | None:
        """The covariance that a least-squares model assumes."""
        if family == "gls" and "sigma" in options:
            sigma = options["sigma"]
            return Dense(sigma) if sigma.ndim == 2 else Diagonal(sigma)
        if family == "gls":
            return noise.total.factorised if noise else None
        if family == "wls":
            weights = options.get("weights", self.inputs.weights)
            if weights is None or weights.ndim != 1:
                raise ValueError(
                    f"model {self.name!r} is weighted least squares, but has no weights. "
                    "Give weights= as a column name or a vector."
                )
            return Diagonal(1 / np.where(weights > 0, weights, np.inf))
        return None
