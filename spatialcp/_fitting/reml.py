"""Fit a Matérn by restricted maximum likelihood, in units that the data set."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from spatialcp._covariance.family import DenseFamily, Family, Layout, WhiteFamily
from spatialcp._covariance.matern import FitRecord, Matern, matern_from, record_of
from spatialcp._covariance.parameters import LEAST_NUGGET, NO_FIELD, PARAMETERS, Parameters, Space
from spatialcp._covariance.vecchia import VecchiaFamily
from spatialcp._fitting.ascent import maximise
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.samples import Sample
from spatialcp._fitting.smoothness import fit_at_median
from spatialcp._fitting.trend import Search, Term, flexible_features, linear_features
from spatialcp._geometry import canonical_order, extent, informative_subset, neighbour_distances
from spatialcp._notices import counted
from spatialcp._storage import stored
from spatialcp._typing import Array

MOST_DENSE_ROWS = 1_500
MOST_SEARCH_ROWS = 3_000
MOST_FIT_ROWS = 12_000
MOST_PROFILED_ROWS = 800
_SWEEPS = 3
_FEWEST_RESIDUAL_DF = 5
_FIELD_HURDLE = 2.5  # log-likelihood that a field must add to pure white noise


@stored("fit options")
@dataclass(frozen=True)
class Options:
    """`trend` is "auto", "linear" or "none"; `fixed` values are in the data's units."""

    trend: str
    dense: bool
    fixed: Parameters = field(default_factory=dict)


@stored("optimum")
@dataclass(frozen=True)
class Optimum:
    """Enough to rebuild a fit on the same sample without a search."""

    fingerprint: str
    options: Options
    terms: tuple[Term, ...]
    parameters: Parameters


@dataclass(frozen=True)
class Fit:
    """A fitted Matérn with the likelihood behind it, that of ``sample.values / unit``.

    `per_score` turns the scores of the parameters called `names` into changes in the
    Matérn's estimated ones.
    """

    matern: Matern
    sample: Sample
    unit: float
    likelihood: Likelihood
    names: tuple[str, ...]
    per_score: Array


def fit_reml(sample: Sample, options: Options) -> Fit:
    # NumPy's and SciPy's separate BLAS thread pools fight over the cores.
    with threadpool_limits(None if options.dense and len(sample) > 2000 else 1, "blas"):
        return _Problem(sample, options).solve()


def resume(matern: Matern, sample: Sample) -> Fit | None:
    """Rebuild the fit that gave `matern`, if it was made on this very sample."""
    optimum = record_of(matern).optimum
    if optimum is None or optimum.fingerprint != sample.fingerprint():
        return None
    problem = _Problem(sample, optimum.options)
    equation = problem.equation(optimum.terms)
    if not _has_field(optimum.parameters):
        equation = replace(equation, family=WhiteFamily(problem.layout))
    fit = problem.finish(optimum.terms, Likelihood(equation, optimum.parameters))
    return replace(fit, matern=matern)


def _has_field(parameters: Parameters) -> bool:
    return parameters["sill"] > NO_FIELD * (1 + 1e-6)


def _without_field(space: Space) -> Space:
    return Space(member for member in space.members if not member.of_field)


class _Problem:
    def __init__(self, sample: Sample, options: Options) -> None:
        self.options, self.fingerprint = options, sample.fingerprint()
        self.n_given = len(sample)
        sample = sample.subset(canonical_order(sample.layout.points, sample.values))
        if not options.dense:
            sample = sample.subset(informative_subset(sample.layout.points, MOST_FIT_ROWS))
        self.sample = sample
        points = sample.layout.points
        length = extent(points)
        if length == 0:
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
        self.units = {name: p.unit(self.unit**2, length) for name, p in PARAMETERS.items()}
        self.layout = replace(
            sample.layout,
            points=(points - points.mean(axis=0)) / length,
            nugget_shape=np.maximum(sample.layout.nugget_shape, LEAST_NUGGET),
        )
        self.family = self._family(self.layout)
        # Below the sites' spacing a field cannot be told from the nugget.
        self.shortest = max(np.quantile(neighbour_distances(self.layout.points), 0.1) / 2, 1e-7)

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

    def space(self, terms: Sequence[Term] = ()) -> Space:
        members = PARAMETERS | {"range": replace(PARAMETERS["range"], lower=self.shortest)}
        space = Space([*members.values(), *(term.variance for term in terms)])
        space = space.without(*self.options.fixed)
        return space.without_priors() if self.options.trend == "linear" else space

    def equation(self, terms: Sequence[Term]) -> Equation:
        blocks = {term.name: self.features.basis(term) for term in terms}
        return Equation(self.family, self.response, self.features.fixed, blocks)

    def search(self) -> tuple[tuple[Term, ...], Parameters]:
        """Trend terms, and parameters close to the optimum under them."""
        features, equation = self.features, self.equation(())
        if len(self.response) > MOST_SEARCH_ROWS:
            rows = informative_subset(self.layout.points, MOST_SEARCH_ROWS)
            features, family = features.subset(rows), self._family(self.layout.subset(rows))
            equation = Equation(family, self.response[rows], features.fixed)
        start = self._start(equation)
        if self.options.trend != "auto":
            return (), maximise(equation, start, self.space(), 0.1)[0].parameters
        search = Search(features)
        terms: list[Term] = []
        fit = maximise(equation, start, self.space(), 1.0)[0]
        for _ in range(_SWEEPS):
            added = search.sweep(fit, terms)
            if not added:
                break
            # A term that later ones have made idle only costs time.
            terms = [*(term for term in terms if fit.block_df[term.name] > 0.05), *added]
            start = fit.parameters | {term.name: variance for term, variance in added.items()}
            equation = replace(equation, blocks={term.name: search.basis(term) for term in terms})
            fit = maximise(equation, start, self.space(terms), 0.3)[0]
        return tuple(terms), fit.parameters

    def _start(self, equation: Equation) -> Parameters:
        fixed = {k: max(v / self.units[k], LEAST_NUGGET) for k, v in self.options.fixed.items()}
        start = {"sill": 0.6, "smoothness": 1.0, "nugget": 0.4} | fixed
        trials = [
            Likelihood(equation, self.space().moved(start | {"range": range_}))
            for range_ in np.geomspace(3 * self.shortest, 0.25, 3)
        ]
        best = max(trials, key=lambda trial: trial.value_at_best_scale)
        scale = best.quadratic / best.residual_df
        return {k: v * PARAMETERS[k].unit(scale, 1) for k, v in best.parameters.items()} | fixed

    def solve(self) -> Fit:
        options = self.options
        terms, start = self.search()
        space = self.space(terms)
        tolerance = 1e-8 if options.trend == "linear" and options.dense else 0.02
        fit, converged = maximise(self.equation(terms), start, space, tolerance)
        if white := self._white_noise_rival(fit, _without_field(space)):
            return self.finish(terms, white)
        is_small = len(self.response) <= MOST_PROFILED_ROWS
        if options.trend == "auto" and not options.fixed and is_small:
            return self.finish(terms, *fit_at_median(fit, space), converged)
        return self.finish(terms, fit, 0.0, converged)

    def _white_noise_rival(self, fit: Likelihood, space: Space) -> Likelihood | None:
        """The fit with no field, unless the field earns its parameters.

        Otherwise chance correlation between neighbours would move part of the nugget
        into a very short-ranged field.
        """
        is_free = "nugget" in space.names
        nugget = fit.parameters["nugget"] + is_free * fit.parameters["sill"]
        equation = replace(fit.equation, family=WhiteFamily(self.layout))
        rival = Likelihood(equation, fit.parameters | {"sill": NO_FIELD, "nugget": nugget})
        if rival.value_at_best_scale < fit.value - 50:
            return None
        rival = maximise(equation, rival.parameters, space, 0.5)[0]
        if rival.value > fit.value - 10:
            rival = maximise(equation, rival.parameters, space, 1e-8)[0]
        return rival if rival.value > fit.value - (_FIELD_HURDLE if is_free else 1e-3) else None

    def finish(
        self, terms: tuple[Term, ...], fit: Likelihood, ridge: float = 0.0, converged: bool = True
    ) -> Fit:
        """`ridge` is the nugget's variance that is due to the smoothness."""
        found, space, at_bounds = fit.parameters, self.space(terms), {}
        if not _has_field(found):
            space, at_bounds = _without_field(space), {"sill": "lower"}
            found = found | {"sill": 0.0, "range": self.shortest, "smoothness": 0.5}
        own = space.without(*(term.name for term in terms))
        at_bounds |= own.at_bounds(found)
        if at_bounds.get("nugget") == "lower":
            found = found | {"nugget": 0.0}

        confinement = [member.confinement for member in space.members]
        stiffness = np.maximum(space.penalty(fit.parameters)[2], confinement)
        inverse = np.linalg.inv(fit.derivatives(space.names).information + np.diag(stiffness))
        is_own = np.isin(space.names, own.names)
        covariance = inverse[np.ix_(is_own, is_own)]
        if ridge:
            # Add what the curvature misses, as variance traded with the field.
            nugget, smoothness = own.by_name({"nugget": 1}), own.by_name({"smoothness": 1})
            linear = (nugget @ covariance @ smoothness) ** 2 / (
                smoothness @ covariance @ smoothness
            )
            trade = own.by_name({"sill": -1 / found["sill"], "nugget": 1})
            covariance += max(ridge - linear, 0) * np.outer(trade, trade)
        scales = np.array([1.0 if m.logged else self.units[m.name] for m in own.members])
        record = FitRecord(
            method="ml" if self.options.trend == "none" else "reml",
            description=self._description(terms),
            at_bounds=at_bounds,
            fixed=tuple(self.options.fixed),
            estimated=own.names,
            covariance=covariance * np.outer(scales, scales),
            converged=converged,
            optimum=Optimum(self.fingerprint, self.options, terms, fit.parameters),
        )
        values = {name: found[name] * unit for name, unit in self.units.items()}
        matern = matern_from(values | self.options.fixed, record)
        return Fit(matern, self.sample, self.unit, fit, space.names, inverse[:, is_own] * scales)

    def _description(self, terms: tuple[Term, ...]) -> str:
        text = "REML, linear trend" + f" + {counted(len(terms), 'penalised term')}" * bool(terms)
        if self.options.trend == "none":
            text = f"maximum likelihood on {self.n_given:,} differences between surveys"
        return text + f", on a subset of {len(self.sample):,}" * (len(self.sample) < self.n_given)
