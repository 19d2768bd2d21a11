"""Learners for statsmodels' classes."""

import inspect
from functools import partial
from typing import Any

import numpy as np

from spatialcp._families.base import Family
from spatialcp._formula.design import Design
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.functions import FunctionLearner
from spatialcp._learners.learner import Learner
from spatialcp._learners.view import View
from spatialcp._models.trial_labels import as_labels
from spatialcp._notices import listed
from spatialcp._typing import Array, Columns

_OFFSETS = ("offset", "exposure")


def statsmodels_class(model: Any) -> Any:
    kind = model.func if isinstance(model, partial) else model
    is_one = any(k.__module__.startswith("statsmodels") for k in getattr(kind, "__mro__", ()))
    return kind if is_one else None


def own_offset(model: Any, inputs: Inputs) -> Array | None:
    options = getattr(model, "keywords", {}) if statsmodels_class(model) else {}
    parts = []
    for name in _OFFSETS:
        if options.get(name) is not None:
            values = np.asarray(inputs.table.vector(options[name], name), float)[inputs.kept]
            parts.append(np.log(values) if name == "exposure" else values)
    return np.sum(parts, axis=0) if parts else None


def sorted_options(model: Any, inputs: Inputs) -> tuple[dict[str, Any], Columns]:
    """Those that hold for every row, and those with a value for each complete row."""
    if getattr(model, "args", ()):
        raise ValueError(
            f"model was given {len(model.args)} unnamed options. Name them, as in "
            "partial(sm.QuantReg, q=0.9)."
        )
    options = {}
    by_row = {}
    for name, value in getattr(model, "keywords", {}).items():
        if name in _OFFSETS:
            continue
        if np.shape(value)[:1] != (len(inputs.table),):
            options[name] = value
            continue
        kept = inputs.table.positions_in(value, name)[inputs.kept]
        values = np.asarray(value, dtype=None if name == "groups" else float)
        by_row[name] = values[np.ix_(kept, kept) if name == "sigma" and values.ndim == 2 else kept]
    return options, by_row


def statsmodels_learner(
    name: str, model: Any, design: Design, inputs: Inputs, family: Family
) -> Learner:
    kind = statsmodels_class(model)
    options, by_row = sorted_options(model, inputs)
    for_class = {key for k in kind.__mro__ for key in inspect.signature(k.__init__).parameters}
    for_class |= {"missing", "hasconst"}
    for_fit = set(inspect.signature(kind.fit).parameters) - {"self", "kwargs"}
    if kind.__name__ == "GLMGam":
        raise TypeError(
            "model=GLMGam needs a smoother built on the very rows of each fit. Use model='gam', "
            "or cr(x, df=5) in the formula."
        )
    if ".tsa." in kind.__module__:
        raise TypeError(f"model={kind.__name__} is for a time series. Use a regression model.")
    if unknown := {*options, *by_row} - for_class - for_fit:
        known = sorted((for_class | for_fit) - {"self", "endog", "exog", "args", "kwargs"})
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
    if "family" in for_class:
        options = family.statsmodels_options() | options
    power = _power(kind, options.get("family"))
    has_link = "family" in options or kind.__name__ in ("Logit", "Probit")
    if inputs.offset is not None and has_link and power is None:
        raise ValueError(
            "Under family='gaussian', offset() is added to the prediction, not on the scale of "
            f"{name}'s link. Give it a log link, as in Gamma(sm.families.links.Log()), or use "
            "family='binomial'."
        )
    if design.offset is not None:
        if "offset" not in inspect.signature(kind.predict).parameters:
            raise family.offset_refusal(name)
        by_row["offset"] = design.offset
    fitting = {"disp": 0} if "disp" in for_fit else {}
    fitting |= {key: options.pop(key) for key in options.keys() - for_class}
    build = partial(_fit, kind, fitting, **options)
    if inputs.trials.max() > 1:
        if kind.__name__ == "GLM":
            by_row["var_weights"] = inputs.trials * by_row.get("var_weights", 1)
        else:
            build = partial(_fit_by_trial, build)
            by_row["trials"] = inputs.trials
    adapter = _MixedLearner if kind.__name__ == "MixedLM" else FunctionLearner
    learner = adapter(name, design, View(False).as_in_r(design), build, **by_row)
    learner.power = power
    return learner


def _power(kind: Any, family: Any) -> float | None:
    if family is None:
        return 1.0 if any(base.__name__ == "CountModel" for base in kind.__mro__) else None
    is_log = type(family.link).__name__.lower() == "log"
    return getattr(family.variance, "power", float(_is_positive(family))) if is_log else None


def _is_positive(family: Any) -> bool:
    return family is not None and type(family).__name__ != "Gaussian"


class _MixedLearner(FunctionLearner):
    def caveat(self, fitted: FittedModel) -> str:
        return (
            f"{self.name} is scored by its fixed effects alone, as its predict() gives them, "
            "without the random effects. To score the groups' effects too, add C(group) to the "
            "formula, with model='ridge'."
        )


def _fit(kind: Any, fitting: dict[str, Any], X: Any, y: Any, /, **options: Any) -> Any:
    if _is_positive(options.get("family")) and y.min() < 0:  # it would fit nonsense in silence
        raise ValueError(f"its family needs a response of 0 or more, not {y.min():.3g}")
    return kind(y, exog=X, **options).fit(**fitting)


def _fit_by_trial(build: Any, X: Array, y: Array, trials: Array, **by_row: Array) -> Any:
    origins, labels, _ = as_labels(y, trials, weighted=False)
    return build(X[origins], labels.astype(float), **{k: v[origins] for k, v in by_row.items()})
