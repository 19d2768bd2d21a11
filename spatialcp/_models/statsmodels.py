"""Learners for statsmodels' classes."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from spatialcp._families.base import Family
from spatialcp._formula.design import Design
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.functions import FunctionLearner
from spatialcp._learners.learner import Learner, OwnLink
from spatialcp._learners.view import View
from spatialcp._models.statsmodels_links import link_of
from spatialcp._models.statsmodels_options import is_count_model, sorted_options, statsmodels_class
from spatialcp._models.trial_labels import as_labels
from spatialcp._notices import listed
from spatialcp._typing import Array, Columns


def statsmodels_learner(
    name: str, model: Any, design: Design, inputs: Inputs, family: Family
) -> Learner:
    kind = statsmodels_class(model)
    options, by_row = sorted_options(model, inputs)
    _check_class(kind)
    _check_options(kind, options, by_row)
    if "family" in _class_arguments(kind):
        options = family.statsmodels_options() | options
    power = _power(kind, options.get("family"))
    if inputs.offset is not None and power is None:
        _check_has_no_link(name, kind, options)
    if design.offset is not None:
        if "offset" not in inspect.signature(kind.predict).parameters:
            raise family.offset_refusal(name)
        by_row["offset"] = design.offset
    build = _builder(kind, options)
    if inputs.trials.max() > 1:
        if kind.__name__ == "GLM":
            by_row["var_weights"] = inputs.trials * by_row.get("var_weights", 1)
        else:
            build = partial(_fit_by_trial, build)
            by_row["trials"] = inputs.trials
    view = View(drops_intercept=False).as_in_r(design)
    adapter = _MixedLearner if kind.__name__ == "MixedLM" else _StatsmodelsLearner
    learner = adapter(name, design, view, build, **by_row)
    learner.power = power
    return learner


def _class_arguments(kind: Any) -> set[str]:
    names = {"missing", "hasconst"}  # which every class takes through **kwargs
    for base in kind.__mro__:
        names.update(inspect.signature(base.__init__).parameters)
    return names


def _fit_arguments(kind: Any) -> set[str]:
    return set(inspect.signature(kind.fit).parameters) - {"self", "kwargs"}


def _check_class(kind: Any) -> None:
    if kind.__name__ == "GLMGam":
        raise TypeError(
            "model=GLMGam needs a smoother built on the very rows of each fit. Use model='gam', "
            "or cr(x, df=5) in the formula."
        )
    if ".tsa." in kind.__module__:
        raise TypeError(f"model={kind.__name__} is for a time series. Use a regression model.")


def _check_options(kind: Any, options: dict[str, Any], by_row: Columns) -> None:
    taken = _class_arguments(kind) | _fit_arguments(kind)
    unknown = {*options, *by_row} - taken
    if unknown:
        known = sorted(taken - {"self", "endog", "exog", "args", "kwargs"})
        raise ValueError(
            f"model={kind.__name__} was given {listed(sorted(unknown))}, which neither it nor its "
            f"fit() takes. Use some of {listed(known, 20)}."
        )
    if "exog_infl" in by_row:
        raise ValueError(
            f"model={kind.__name__} was given exog_infl, which it would need again for held-out "
            "and new rows. Put those columns in the formula, and give a function of (X_train, "
            "y_train, X_test) that takes exog_infl from them; or leave it out."
        )


def _check_has_no_link(name: str, kind: Any, options: dict[str, Any]) -> None:
    """Of a model to whose predictions an offset is to be added."""
    if "family" in options or kind.__name__ in ("Logit", "Probit"):
        raise ValueError(
            "Under family='gaussian', offset() is added to the prediction, not on the scale of "
            f"{name}'s link. Give it a log link, as in Gamma(sm.families.links.Log()), or use "
            "family='binomial'."
        )


def _builder(kind: Any, options: dict[str, Any]) -> Callable[..., Any]:
    """A function of (X, y) that gives each option to the class, or else to its fit()."""
    class_arguments = _class_arguments(kind)
    for_class = {name: value for name, value in options.items() if name in class_arguments}
    for_fit = {name: value for name, value in options.items() if name not in class_arguments}
    if "disp" in _fit_arguments(kind):
        for_fit.setdefault("disp", 0)
    return partial(_fit, kind, for_fit, **for_class)


def _power(kind: Any, family: Any) -> float | None:
    """As `Learner.power`. Here and below, a `family` is one of statsmodels', or None."""
    if family is None:
        return 1.0 if is_count_model(kind) else None
    if type(family.link).__name__.lower() != "log":
        return None
    nearest = 1.0 if _is_positive(family) else 0.0  # for a variance that is no power of the mean
    return getattr(family.variance, "power", nearest)


def _is_positive(family: Any) -> bool:
    return family is not None and type(family).__name__ != "Gaussian"


class _StatsmodelsLearner(FunctionLearner):
    def own_link(self, fitted: FittedModel) -> OwnLink | None:
        return link_of(fitted, self.design)

    def is_unpenalised(self, fitted: FittedModel) -> bool:
        return not hasattr(getattr(fitted.estimator, "model", None), "penal")


class _MixedLearner(_StatsmodelsLearner):
    def caveat(self, fitted: FittedModel) -> str:
        return (
            f"{self.name} is scored by its fixed effects alone, as its predict() gives them, "
            "without the random effects. To score the groups' effects too, add C(group) to the "
            "formula, with model='ridge'."
        )


def _fit(kind: Any, for_fit: dict[str, Any], X: Any, y: Any, /, **options: Any) -> Any:
    if _is_positive(options.get("family")) and y.min() < 0:  # it would fit nonsense in silence
        raise ValueError(f"its family needs a response of 0 or more, not {y.min():.3g}")
    return kind(y, exog=X, **options).fit(**for_fit)


def _fit_by_trial(build: Any, X: Array, y: Array, trials: Array, **by_row: Array) -> Any:
    rows = as_labels(y, trials, weighted=False)
    by_trial = {name: values[rows.origins] for name, values in by_row.items()}
    return build(X[rows.origins], rows.outcomes.astype(float), **by_trial)
