"""Fit a Matérn by restricted maximum likelihood, in units that the data set."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from spatialcp._covariance.family import (
    NUGGET,
    RANGE,
    SILL,
    SMOOTHNESS,
    DenseFamily,
    Family,
    Layout,
    Parameters,
    WhiteFamily,
)
from spatialcp._covariance.likelihood import Likelihood, MixedModel
from spatialcp._covariance.matern import FitRecord, Matern, with_record
from spatialcp._covariance.samples import Sample
from spatialcp._covariance.scoring import Constraints, maximise
from spatialcp._covariance.smoothness import fit_at_median
from spatialcp._covariance.trend import Features, Search, Term, flexible_features, linear_features
from spatialcp._covariance.vecchia import VecchiaFamily
from spatialcp._geometry import canonical_order, extent, informative_subset, neighbour_distances
from spatialcp._typing import Array

MOST_DENSE_ROWS = 1_500
MOST_SEARCH_ROWS = 3_000
MOST_FIT_ROWS = 12_000
MOST_PROFILED_ROWS = 800
_SWEEPS = 3
_FEWEST_RESIDUAL_DF = 5
_NO_FIELD = np.log(1e-9)
_LEAST_NUGGET = 1e-8
_FIELD_HURDLE = 2.5  # log-likelihood that a field must add to pure white noise

# Weak normal priors on the logarithms, except under plain REML. The range, as a share of
# the area's diameter, is held only from above, where the likelihood goes flat.
_PRIOR_CENTRE = np.log([1, 0.25, 1, 1])
_PRIOR_PRECISION_BELOW = np.array([0, 0, 1.0, 0])
_PRIOR_PRECISION_ABOVE = np.array([0, 2.0, 0.5, 0])


@dataclass(frozen=True)
class Options:
    """`trend` is "auto", "linear" or "none"; a number fixes its parameter."""

    trend: str
    dense: bool
    smoothness: float | None = None
    nugget: float | None = None


@dataclass(frozen=True)
class _Optimum:
    fingerprint: str
    options: Options
    terms: tuple[Term, ...]
    vector: Array


@dataclass(frozen=True)
class Fit:
    """A fitted Matérn with the likelihood behind it.

    The likelihood is that of ``sample.values / unit``; `covariance` is the sampling
    covariance of its whole parameter vector.
    """

    matern: Matern
    sample: Sample
    unit: float
    likelihood: Likelihood
    covariance: Array


def fit_reml(sample: Sample, options: Options) -> Fit:
    # NumPy's and SciPy's separate BLAS thread pools fight over the cores.
    with threadpool_limits(None if options.dense and len(sample) > 2000 else 1, "blas"):
        problem = _Problem(sample, options)
        return problem.finish(*problem.optimise())


def resume(matern: Matern, sample: Sample) -> Fit | None:
    """Rebuild the fit that gave `matern`, if it was made on this very sample."""
    optimum = matern._fit.optimum if matern._fit else None
    if optimum is None or optimum.fingerprint != sample.fingerprint():
        return None
    problem = _Problem(sample, optimum.options)
    model = problem.model(optimum.terms)
    if optimum.vector[SILL] == _NO_FIELD:
        model = replace(model, family=WhiteFamily(problem.layout))
    likelihood = Likelihood(model, optimum.vector)
    return replace(problem.finish(optimum.terms, likelihood, True, 0.0), matern=matern)


class _Problem:
    def __init__(self, sample: Sample, options: Options) -> None:
        self.options, self.fingerprint = options, sample.fingerprint()
        self.n_given = len(sample)
        sample = sample.subset(canonical_order(sample.layout.points, sample.values))
        if not options.dense:
            sample = sample.subset(informative_subset(sample.layout.points, MOST_FIT_ROWS))
        self.sample = sample
        points = sample.layout.points
        self.length = extent(points)
        if self.length == 0:
            raise ValueError(
                "coords puts every row that the covariance is fitted to at one place, "
                "so no range can be estimated. Check the coordinates, or give cov=."
            )
        self.features = (
            flexible_features(sample.design, points)
            if options.trend == "auto"
            else linear_features(sample.design)
        )
        self.unit, self.response = self._standardised_response()
        self.layout = replace(
            sample.layout,
            points=(points - points.mean(axis=0)) / self.length,
            nugget_shape=np.maximum(sample.layout.nugget_shape, _LEAST_NUGGET),
        )
        self.family = self._family(self.layout)
        self.constraints = self._constraints()

    def _standardised_response(self) -> tuple[float, Array]:
        values, fixed = self.sample.values, self.features.fixed
        n, p = fixed.shape
        if n - p < _FEWEST_RESIDUAL_DF:
            raise ValueError(
                f"trend={self.options.trend!r} has {p} columns for {n} rows, which leaves "
                "too few to fit a covariance. Use trend='auto' or fewer terms, add rows, "
                "or give cov=."
            )
        residuals = values - fixed @ (fixed.T @ values)
        unit = float(np.sqrt(residuals @ residuals / (n - p)))
        if unit <= 1e-13 * np.abs(values).max():
            raise ValueError(
                "The formula's terms reproduce the response exactly, so there is no "
                "noise to fit a covariance to. Remove the term that holds the response."
            )
        return unit, residuals / unit

    def _family(self, layout: Layout) -> Family:
        return DenseFamily(layout) if self.options.dense else VecchiaFamily(layout)

    def _constraints(self) -> Constraints:
        # Below the sites' spacing a field cannot be told from the nugget.
        shortest = np.quantile(neighbour_distances(self.layout.points), 0.1) / 2
        lower = np.array([_NO_FIELD, np.log(max(shortest, 1e-7)), np.log(0.1), _LEAST_NUGGET])
        upper = np.array([np.log(1e4), np.log(2.0), np.log(10.0), 1e4])
        if self.options.smoothness is not None:
            lower[SMOOTHNESS] = upper[SMOOTHNESS] = np.log(self.options.smoothness)
        if self.options.nugget is not None:
            nugget = max(self.options.nugget / self.unit**2, _LEAST_NUGGET)
            lower[NUGGET] = upper[NUGGET] = nugget
        strength = self.options.trend != "linear"
        below, above = strength * _PRIOR_PRECISION_BELOW, strength * _PRIOR_PRECISION_ABOVE
        return Constraints(lower, upper, _PRIOR_CENTRE, below, above)

    def model(self, terms: tuple[Term, ...]) -> MixedModel:
        blocks = [self.features.basis(term) for term in terms]
        return MixedModel(self.family, self.response, self.features.fixed, blocks)

    def search(self) -> tuple[tuple[Term, ...], Array]:
        """Trend terms, and a parameter vector close to the optimum under them."""
        family, response, features = self._search_data()
        model = MixedModel(family, response, features.fixed)
        vector = self._start(model)
        if self.options.trend != "auto":
            return (), maximise(model, vector, self.constraints, 0.1)[0].vector
        search = Search(features)
        terms: list[Term] = []
        fit = maximise(model, vector, self.constraints, 1.0)[0]
        for _ in range(_SWEEPS):
            added = search.sweep(fit, terms)
            if not added:
                break
            # A term that later ones have made idle only costs time.
            useful = fit.block_df > 0.05
            terms = [term for term, keep in zip(terms, useful, strict=True) if keep]
            terms += added
            vector = np.concatenate([fit.vector[:4], fit.vector[4:][useful], [*added.values()]])
            model = replace(model, blocks=[search.basis(term) for term in terms])
            fit = maximise(model, vector, self.constraints, 0.3)[0]
        return tuple(terms), fit.vector

    def _search_data(self) -> tuple[Family, Array, Features]:
        if len(self.response) <= MOST_SEARCH_ROWS:
            return self.family, self.response, self.features
        rows = informative_subset(self.layout.points, MOST_SEARCH_ROWS)
        family = self._family(self.layout.subset(rows))
        return family, self.response[rows], self.features.subset(rows)

    def _start(self, model: MixedModel) -> Array:
        lower, upper = self.constraints.bounds(4)
        trials = []
        for range_ in np.linspace(lower[RANGE] + np.log(3), np.log(0.25), 3):
            vector = np.array([np.log(0.6), range_, 0.0, 0.4])
            trials.append(Likelihood(model, np.clip(vector, lower, upper)))
        best = max(trials, key=lambda trial: trial.value_at_best_scale)
        scale = best.quadratic / best.residual_df
        return best.vector + np.array([np.log(scale), 0, 0, best.vector[NUGGET] * (scale - 1)])

    def optimise(self) -> tuple[tuple[Term, ...], Likelihood, bool, float]:
        """Terms, their fit, whether it converged, and the nugget's extra variance."""
        options = self.options
        terms, vector = self.search()
        tolerance = 1e-8 if options.trend == "linear" and options.dense else 0.02
        fit, converged = maximise(self.model(terms), vector, self.constraints, tolerance)
        if white := self._white_noise_rival(fit):
            return terms, white, True, 0.0
        if (
            options.trend == "auto"
            and options.smoothness is None
            and options.nugget is None
            and len(self.response) <= MOST_PROFILED_ROWS
        ):
            median = fit_at_median(fit, self.constraints)
            return terms, median.likelihood, converged, median.nugget_variance
        return terms, fit, converged, 0.0

    def _white_noise_rival(self, fit: Likelihood) -> Likelihood | None:
        """The fit with no field, unless the field earns its parameters.

        Otherwise chance correlation between neighbours would move part of the nugget
        into a very short-ranged field.
        """
        start = fit.vector.copy()
        start[NUGGET] += fit.parameters.sill * (self.options.nugget is None)
        held = self.constraints.holding(
            {SILL: _NO_FIELD, RANGE: start[RANGE], SMOOTHNESS: start[SMOOTHNESS]}
        )
        model = replace(fit.model, family=WhiteFamily(self.layout))
        rival = Likelihood(model, np.clip(start, *held.bounds(len(start))))
        if rival.value_at_best_scale < fit.value - 50:
            return None
        rival = maximise(model, rival.vector, held, 0.5)[0]
        if rival.value > fit.value - 10:
            rival = maximise(model, rival.vector, held, 1e-8)[0]
        hurdle = _FIELD_HURDLE if self.options.nugget is None else 1e-3
        return rival if rival.value > fit.value - hurdle else None

    def finish(
        self, terms: tuple[Term, ...], fit: Likelihood, converged: bool, ridge: float
    ) -> Fit:
        vector = fit.vector
        lower, upper = self.constraints.bounds(len(vector))
        free = lower < upper
        has_field = vector[SILL] > _NO_FIELD + 1e-6
        free[:NUGGET] &= has_field
        at_bounds = [] if has_field else [("sill", "lower")]
        for index in np.flatnonzero(free[:4]):
            for side, bound in (("lower", lower[index]), ("upper", upper[index])):
                if np.isclose(vector[index], bound, rtol=1e-6, atol=1e-12):
                    at_bounds.append((Parameters._fields[index], side))

        # Bounds confine a parameter however flat its likelihood is.
        confinement = np.full(len(vector), 0.1)
        confinement[:4] = 0.1, 0.25, 0.5, 0
        stiffness = self.constraints.penalty(vector)[2]
        precision = fit.information + np.diag(np.maximum(stiffness, confinement))
        covariance = np.zeros_like(precision)
        covariance[np.ix_(free, free)] = np.linalg.inv(precision[np.ix_(free, free)])

        sill, range_, smoothness, nugget = fit.parameters
        reported = covariance[:4, :4].copy()
        if ridge:
            # Add what the curvature misses, as variance traded with the field.
            linear = reported[NUGGET, SMOOTHNESS] ** 2 / reported[SMOOTHNESS, SMOOTHNESS]
            trade = np.array([-1 / sill, 0, 0, 1])
            reported += max(ridge - linear, 0) * np.outer(trade, trade)
        nugget = 0.0 if ("nugget", "lower") in at_bounds else nugget * self.unit**2
        options = self.options
        matern = Matern(
            sill * self.unit**2 if has_field else 0.0,
            (range_ if has_field else np.exp(lower[RANGE])) * self.length,
            options.smoothness or (smoothness if has_field else 0.5),
            nugget if options.nugget is None else options.nugget,
        )
        to_data_units = np.array([1, 1, 1, self.unit**2])
        record = FitRecord(
            method="ml" if options.trend == "none" else "reml",
            description=self._description(terms),
            at_bounds=tuple(at_bounds),
            fixed=tuple(
                name for name in ("smoothness", "nugget") if getattr(options, name) is not None
            ),
            covariance=reported * np.outer(to_data_units, to_data_units),
            converged=converged,
            optimum=_Optimum(self.fingerprint, options, terms, vector),
        )
        return Fit(with_record(matern, record), self.sample, self.unit, fit, covariance)

    def _description(self, terms: tuple[Term, ...]) -> str:
        if self.options.trend == "none":
            text = f"maximum likelihood on {self.n_given:,} differences between surveys"
        else:
            text = "REML, linear trend"
            if terms:
                text += f" + {len(terms)} penalised term{'s' * (len(terms) > 1)}"
        if len(self.sample) < self.n_given:
            text += f", on a subset of {len(self.sample):,}"
        return text
