"""Learners for counts and presences: what each kind of model is fed, and what it gives back."""

from functools import partial

import numpy as np

from spatialcp._inputs.formula import Design
from spatialcp._inputs.gather import Inputs
from spatialcp._models.glm import fit_glm
from spatialcp._models.learner import Fitted, FunctionLearner, Learner, LinearFit, View
from spatialcp._typing import Array


def offset_refusal(name: str, family: str) -> ValueError:
    others = "a named model, or one with a Poisson loss" if family == "poisson" else "a GLM"
    return ValueError(
        f"There is an offset, which model {name!r} cannot take. Use {others}; or make the "
        "effort a term, by writing log(effort) without offset()."
    )


class Guarded(Learner):
    """Training rows with no events, or nothing else, have one right fit, which many refuse."""

    def __init__(self, inner: Learner, family: str) -> None:
        super().__init__(inner.name, inner.design, inner.view)
        self._inner, self._family = inner, family
        self.order = inner.order

    def caveat(self, fitted: Fitted) -> str | None:
        return self._inner.caveat(fitted)

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        values = response[rows]
        if not values.any() or (self._family == "binomial" and (values == 1).all()):
            slopes = np.zeros(len(self.design.names))
            return Fitted(LinearFit(slopes, float(values[0])), View(False))
        return self._inner.fit(response, rows, alone)


def glm_learner(name: str, model: str, design: Design, inputs: Inputs) -> Learner:
    by_row = {"trials": np.ones(len(inputs)) if inputs.trials is None else inputs.trials}
    if design.offset is not None:
        by_row["offset"] = design.offset
    build = partial(fit_glm, model, inputs.family, design.has_intercept)
    return FunctionLearner(name, design, View(False), build, **by_row)


class PerUnit(Learner):
    """A model of the counts per unit of effort, or of the shares, kept within their bounds."""

    def __init__(self, inner: Learner, family: str) -> None:
        super().__init__(inner.name, inner.design, inner.view)
        self._inner, self._output = inner, "rate" if family == "poisson" else "share"
        self.order = inner.order

    def fit(self, response: Array, rows: Array, alone: bool = True) -> Fitted:
        fitted = self._inner.fit(response / self.design.effort, rows, alone)
        return Fitted(fitted.estimator, fitted.view, self._output)


def as_labels(shares: Array, trials: Array, weighted: bool) -> tuple[Array, Array, Array | None]:
    """A 0/1 row for each trial or, with weights, for each outcome: their origins, and labels."""
    if (trials == 1).all():
        return np.arange(len(shares)), shares.astype(int), None
    counts = np.round(np.column_stack([1 - shares, shares]) * trials[:, None]).astype(int).ravel()
    cells = np.flatnonzero(counts) if weighted else np.arange(len(counts)).repeat(counts)
    return cells // 2, cells % 2, counts[cells].astype(float) if weighted else None
