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
from spatialcp._models.discrete import (
    Guarded,
    PerUnit,
    fit_by_trial,
    glm_learner,
    offset_refusal,
    statsmodels_options,
)
from spatialcp._models.kriged import Kriged
from spatialcp._models.kriging import KrigedLearner, KrigingLearner
from spatialcp._models.learner import FunctionFit, FunctionLearner, Learner, LeastSquares, View
from spatialcp._noise.fresh import Noise
from spatialcp._notices import listed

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


def _statsmodels_class(model: Any) -> Any:
    kind = model.func if isinstance(model, partial) else model
    is_one = any(k.__module__.startswith("statsmodels") for k in getattr(kind, "__mro__", ()))
    return kind if is_one else None


def _fit_statsmodels(kind: Any, X: Any, y: Any, /, **options: Any) -> Any:
    quiet = {"disp": 0} if "disp" in inspect.signature(kind.fit).parameters else {}
    return kind(y, X, **options).fit(**quiet)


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
        design, inputs = self.inputs.designs[self.formula], self.inputs
        options = (
            self.model.keywords
            if _statsmodels_class(self.model) and isinstance(self.model, partial)
            else {}
        )
        for name in ("offset", "exposure"):
            if options.get(name) is not None:
                if inputs.shift is not None or inputs.designs[self.formula].offset is not None:
                    raise ValueError(
                        f"model was given {name}=, and the formula has an offset() too. Keep the "
                        "formula's alone."
                    )
                values = np.asarray(inputs.table.vector(options[name], name), float)[inputs.kept]
                values = np.log(values) if name == "exposure" else values
                design = replace(
                    design, offset=values + (0 if design.offset is None else design.offset)
                )
        return design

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
        if family == "gaussian":
            return self._learner(noise)
        if isinstance(self.model, Kriged) or self.model in ("wls", "gls"):
            raise ValueError(
                f"model {self.name!r} assumes Gaussian noise, but family={family!r}. Use 'glm', "
                "or 'kriging' for a model that follows the field."
            )
        learner = self._learner(noise)
        if self.kriges:
            if family == "binomial" and self.design.offset is not None:
                raise offset_refusal(self.name, family)
            return Guarded(PerUnit(learner, family), family)
        if self.design.offset is not None and learner.output not in ("offset", "rate"):
            raise offset_refusal(self.name, family)
        is_guarded = isinstance(self.model, str) or not learner.is_fixed_smoother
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
                f"parameters to set. Tune a scikit-learn regressor, or a name such as 'forest'."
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
        if kind := _statsmodels_class(model):
            return self._statsmodels(kind, getattr(model, "keywords", {}), noise)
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
        from spatialcp._models.scikit import named_estimator, scikit_learner, with_params

        model = self.model
        if isinstance(model, str):
            model = named_estimator(model, self.design.has_intercept, self.inputs)
        if self.params:
            model = with_params(model, self.params, isinstance(self.model, str))
        return scikit_learner(model, self, noise)

    def _statsmodels(self, kind: Any, options: dict[str, Any], noise: Noise | None) -> Learner:
        inputs, n_given = self.inputs, self.inputs.n_given
        options, by_row = {k: v for k, v in options.items() if k not in ("offset", "exposure")}, {}
        options |= statsmodels_options(kind, options, inputs.family)
        if inputs.shift is not None and "family" in options:
            raise ValueError(
                "Under family='gaussian', offset() is added to the prediction, not on the scale "
                f"of {self.name}'s link. Use family='poisson' or 'binomial'."
            )
        if self.design.offset is not None:
            if "offset" not in inspect.signature(kind.predict).parameters:
                raise offset_refusal(self.name, inputs.family)
            by_row["offset"] = self.design.offset
        for name, value in options.items():
            if np.shape(value)[:1] == (n_given,):
                kept = inputs.table.positions_in(value, name)[inputs.kept]
                values = np.asarray(value, dtype=None if name == "groups" else float)
                by_row[name] = values[
                    np.ix_(kept, kept) if name == "sigma" and values.ndim == 2 else kept
                ]
        family = kind.__name__.lower()
        if family in _LEAST_SQUARES and kind.__module__.startswith("statsmodels"):
            if unused := set(options) - set(by_row):
                raise ValueError(
                    f"model={kind.__name__} was given {', '.join(unused)}, but takes only "
                    f"weights or sigma here, with an entry for each of the {n_given:,} rows."
                )
            return LeastSquares(self.name, self.design, self._errors(family, by_row, noise))
        build = partial(_fit_statsmodels, kind, **{k: options[k] for k in options.keys() - by_row})
        if inputs.trials is not None and inputs.trials.max() > 1:
            if kind.__name__ == "GLM":
                by_row["var_weights"] = inputs.trials * by_row.get("var_weights", 1)
            else:
                build, by_row["trials"] = partial(fit_by_trial, build), inputs.trials
        return FunctionLearner(self.name, self.design, View(False), build, **by_row)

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
