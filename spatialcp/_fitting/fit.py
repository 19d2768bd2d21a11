"""Turn a maximised likelihood into a Matérn in the data's units, with its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcp._covariance import Driver, FitRecord, Layout, Matern, Parameters, Space, record_of
from spatialcp._covariance.matern import matern_from, reported
from spatialcp._covariance.parameters import declared, has_field, stepped
from spatialcp._fitting.kriging import Kriging
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._fitting.problem import Options, Problem
from spatialcp._fitting.trend import Trend, TrendTerm
from spatialcp._fitting.validation import LeftOut
from spatialcp._geometry import canonical_order
from spatialcp._linalg.operators import random_probes
from spatialcp._notices import counted
from spatialcp._storage import stored_record
from spatialcp._typing import Array, Columns

_LEAST_DILUTION = 0.1  # a smaller divisor would blow a chance excess up
_MOST_EXACT_ROWS = 250  # beyond it, random probes cost less than the identity


@stored_record("optimum")
class Optimum:
    """Enough to rebuild a fit on the same sample without a search."""

    fingerprint: str
    options: Options
    terms: tuple[TrendTerm, ...]
    parameters: Parameters
    neighbours_like: Parameters | None = None


@dataclass(frozen=True)
class Fit:
    """A fitted Matérn with the likelihood behind it, which is in the problem's units.

    `covariance` is that of the parameters called `names`, trend variances included.
    """

    matern: Matern
    problem: Problem
    likelihood: Likelihood
    terms: tuple[TrendTerm, ...]
    names: tuple[str, ...]
    covariance: Array

    def gradients(self, positions: list[int]) -> Array:
        """Of some of `names`, as searched, in the values of the problem's sample."""
        scores = self.likelihood.derivatives(self.names).score_gradients
        return np.asarray(scores @ self.covariance[:, positions] / self.problem.unit)

    @cached_property
    def whole_layout(self) -> Layout:
        return replace(self.problem.whole.layout, drivers=record_of(self.matern).driver_values)

    def kriging(self, at: Parameters | None = None) -> Kriging:
        """With the fitted parameters, or with others `at` which the likelihood could be."""
        problem, found = self.problem, at or self.likelihood.parameters
        equation = self.likelihood.equation
        parameters = {
            k: v * problem.unit_of(k) for k, v in found.items() if k not in equation.blocks
        }
        parameters["sill"] *= has_field(found)
        variances = np.full(equation.design.shape[1], np.inf)
        for name, block in equation.blocks.items():
            variances[block] = found[name] * problem.unit**2
        layout, scales = problem.whole.layout, np.ones(problem.layout.points.shape[1])
        scales[-1] = layout.third_unit or 1.0
        centre = problem.sample.layout.points.mean(axis=0) * scales
        stretch = layout.stretch(parameters) / scales[:, None]
        drivers, dense = record_of(self.matern).drivers, problem.options.dense
        return Kriging(self.trend, variances, parameters, centre, stretch, drivers, dense, True)

    @cached_property
    def left_out_error(self) -> float:
        """The mean squared error of a row kriged from the others, at a nugget shape of 1."""
        found = LeftOut.of(self.likelihood)
        return float(found.seen[found.is_kriged].mean() * self.problem.unit**2)

    @cached_property
    def trend(self) -> Trend:
        return self.problem.trend(self.likelihood, self.terms)

    @cached_property
    def residuals(self) -> Array:
        """The whole sample less its trend: the field and the nugget."""
        whole = self.problem.whole
        return np.asarray(whole.values - self.trend(whole.design))


class Influence:
    """Derivatives of the estimated parameters in the response.

    The error estimate and the fitted covariance come from the same noise, so their
    errors are correlated; standard errors need these derivatives to allow for that.
    """

    def __init__(self, fit: Fit) -> None:
        own = [name for name in fit.names if name not in fit.likelihood.equation.blocks]
        units = [1.0 if declared(name).logged else fit.problem.unit_of(name) for name in own]
        # Turns the scores of all the fit's parameters into changes in the Matérn's.
        self._per_score = fit.covariance[:, np.isin(fit.names, own)] * units
        self._derivatives = fit.likelihood.derivatives(fit.names)
        self._points, self._response = fit.problem.whole.layout.points, fit.problem.whole.values
        sample = fit.problem.sample
        self._to_sample = sparse.csr_array(
            (np.full(len(sample), 1 / fit.problem.unit), (np.arange(len(sample)), sample.rows)),
            shape=(len(sample), len(self._points)),
        )

    @cached_property
    def gradient(self) -> Array:
        """A row for each row of the data, and a column for each parameter."""
        return np.asarray(self._to_sample.T @ (self._derivatives.score_gradients @ self._per_score))

    def probes(self) -> Array:
        n = len(self._points)
        if n <= _MOST_EXACT_ROWS:
            return np.eye(n)
        return random_probes(canonical_order(self._points, self._response))

    def curvature(self, left: Array, right: Array) -> Array:
        """tr(left' H right), for the Hessian H of each parameter."""
        traces = self._derivatives.score_curvatures(self._to_sample @ left, self._to_sample @ right)
        return np.asarray(traces @ self._per_score)


def finish(
    problem: Problem,
    fit: Likelihood,
    terms: tuple[TrendTerm, ...],
    drivers: tuple[Driver, ...],
    driver_values: Columns,
    neighbours_like: Parameters,
    ridge: float = 0.0,
    converged: bool = True,
    rescaled: float = 1.0,
) -> Fit:
    """`ridge` is the nugget's variance that is due to the smoothness."""
    options, space, at_bounds = problem.options, problem.space(fit.parameters), {}
    found = {
        name: value for name, value in fit.parameters.items() if name not in fit.equation.blocks
    }
    if not has_field(found):
        space, at_bounds = space.without_field(), {"sill": "lower"}
        found = {name: value for name, value in found.items() if not declared(name).of_field}
        found |= {"sill": 0.0, "range": problem.shortest, "smoothness": 0.5}
    own = space.without(*fit.equation.blocks)
    at_bounds |= own.at_bounds(found)
    if at_bounds.get("nugget") == "lower":
        found["nugget"] = 0.0

    confinement = [member.confinement for member in space.members]
    stiffness = np.maximum(space.penalty(fit.parameters)[2], confinement)
    inverse = np.linalg.inv(fit.derivatives(space.names).information + np.diag(stiffness))
    is_own = np.isin(space.names, own.names)
    covariance = inverse[np.ix_(is_own, is_own)]
    if ridge:
        # Add what the curvature misses, as variance traded with the field.
        nugget, smoothness = own.by_name({"nugget": 1}), own.by_name({"smoothness": 1})
        linear = (nugget @ covariance @ smoothness) ** 2 / (smoothness @ covariance @ smoothness)
        trade = own.by_name({"sill": -1 / found["sill"], "nugget": 1})
        # Variance added to every row flattens the slopes.
        slopes = {driver.name: found[driver.name] for driver in drivers}
        trade -= own.by_name(slopes) / (found["nugget"] + np.sqrt(ridge)) / 2
        covariance += max(ridge - linear, 0) * np.outer(trade, trade)
    scales = np.array([1.0 if m.logged else problem.unit_of(m.name) for m in own.members])
    covariance *= np.outer(scales, scales)
    parameters = {k: v * problem.unit_of(k) for k, v in found.items()} | options.fixed
    record = FitRecord(
        method="ml" if options.trend == "none" else "reml",
        description=_description(problem, terms),
        at_bounds={name: side for name, side in at_bounds.items() if declared(name).meanings},
        fixed=tuple(options.fixed),
        parameters=parameters,
        estimated=own.names,
        covariance=covariance,
        errors=_reported_errors(parameters, driver_values, own, covariance),
        kurtosis=0.0 if "nugget" in at_bounds else _kurtosis(fit),
        drivers=drivers,
        driver_values=driver_values,
        rows_fingerprint=problem.whole.rows_fingerprint() if drivers else "",
        converged=converged,
        rescaled=rescaled,
        foresight=LeftOut.of(fit).ratio(),
    )
    optimum = Optimum(problem.whole.fingerprint(), options, terms, fit.parameters, neighbours_like)
    matern = matern_from(parameters, replace(record, optimum=optimum))
    return Fit(matern, problem, fit, terms, space.names, inverse)


def _reported_errors(
    parameters: Parameters, drivers: Columns, space: Space, covariance: Array
) -> dict[str, float]:
    """By the delta method, of the figures that a Matérn reports."""
    figures = reported(parameters, drivers)
    steps = 1e-6 * np.sqrt(covariance.diagonal())
    moved = [
        reported(stepped(parameters, *pair), drivers)
        for pair in zip(space.names, steps, strict=True)
    ]
    errors = {}
    for name, figure in figures.items():
        changes = np.array([other[name] - figure for other in moved])
        gradient = ((changes + 90) % 180 - 90 if name == "angle" else changes) / steps
        if gradient.any():
            errors[name] = float(np.sqrt(gradient @ covariance @ gradient))
    return errors


def _kurtosis(fit: Likelihood) -> float:
    """The nugget's excess kurtosis, less what chance would give.

    A held-out error is partly the row's own noise and partly Gaussian, which dilutes it.
    """
    errors, shares = fit.standardised_errors()
    excess = np.mean(errors**4) / np.mean(errors**2) ** 2 - 3
    chance = np.sqrt(24 / len(errors))
    if excess <= chance:
        return 0.0
    return float((excess - chance**2 / excess) / max(np.mean(shares**2), _LEAST_DILUTION))


def _description(problem: Problem, terms: tuple[TrendTerm, ...]) -> str:
    used, given = len(problem.sample), len(problem.whole)
    text = "REML, linear trend" + f" + {counted(len(terms), 'penalised term')}" * bool(terms)
    if problem.options.trend == "none":
        text = f"maximum likelihood on {given:,} differences between surveys"
    return text + f", on a subset of {used:,}" * (used < given)
