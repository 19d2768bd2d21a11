"""The restricted likelihood of a Matérn field under fixed and random trend terms."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg

from spatialcp._covariance.dense import WhiteSolver
from spatialcp._covariance.layout import Layout, layout_of
from spatialcp._covariance.parameters import Parameters
from spatialcp._covariance.solver import Solver
from spatialcp._linalg.least_squares import Projection
from spatialcp._typing import Array, Columns

_PIECES = 4  # in which the whitened design is multiplied, to spare memory


@dataclass(frozen=True)
class Equation:
    """response = design @ effects + Matérn noise.

    The effects of the design's first columns are fixed. The rest come in `blocks`, each
    with the variance that is the parameter of the block's name.
    """

    solver: Solver
    response: Array
    design: Array
    blocks: dict[str, slice] = field(default_factory=dict)

    @property
    def n_fixed(self) -> int:
        return min((block.start for block in self.blocks.values()), default=self.design.shape[1])

    def with_blocks(self, bases: Columns) -> "Equation":
        """In place of any that it has."""
        parts = [self.design[:, : self.n_fixed], *bases.values()]
        edges = list(accumulate(part.shape[1] for part in parts))
        design = np.empty((len(self.response), edges[-1]))  # in row order, whatever the parts'
        np.concatenate(parts, axis=1, out=design)
        slices = (slice(start, stop) for start, stop in pairwise(edges))
        blocks = dict(zip(bases, slices, strict=True))
        return replace(self, design=design, blocks=blocks)


class Likelihood:
    """An equation at one set of parameters. P below is the REML projection."""

    def __init__(self, equation: Equation, parameters: Parameters) -> None:
        self.equation = equation
        self.parameters = parameters
        self.covariance = equation.solver.at(parameters)
        self._response = self.covariance.whiten(equation.response[:, None])
        whitened = self.covariance.whiten(equation.design)
        self._gram = whitened.T @ whitened
        self.residual_df = len(equation.response) - equation.n_fixed
        self._project(whitened)

    def _project(self, whitened: Array) -> None:
        """Set all that depends on the blocks' variances."""
        equation = self.equation
        prior_sd = np.ones(len(self._gram))
        for name, block in equation.blocks.items():
            prior_sd[block] = np.sqrt(self.parameters[name])
        precision = self._gram * np.outer(prior_sd, prior_sd)
        random = np.arange(equation.n_fixed, len(prior_sd))
        precision[random, random] += 1
        root = np.linalg.cholesky(precision)
        inverse_root = _inverse_of_lower(root)
        self.projection = Projection(
            design=equation.design, whitened=whitened, inverse_root=inverse_root * prior_sd
        )
        # The effective number of parameters in each column, and so in each block.
        df = 1 - (inverse_root**2).sum(axis=0)
        self.block_df = {name: float(df[block].sum()) for name, block in equation.blocks.items()}
        self.whitened_residual = self.projection(self._response)
        self.quadratic = float(self._response[:, 0] @ self.whitened_residual[:, 0])
        logdet = self.covariance.logdet + 2 * float(np.log(root.diagonal()).sum())
        self.value = -(logdet + self.quadratic) / 2
        self._derivatives: dict[tuple[str, ...], Derivatives] = {}

    @property
    def layout(self) -> Layout:
        return self.equation.solver.layout

    @property
    def noise_parameters(self) -> Parameters:
        """All but the blocks' variances."""
        blocks = self.equation.blocks
        return {name: value for name, value in self.parameters.items() if name not in blocks}

    def extended(self, equation: Equation, idle: Parameters) -> "Likelihood":
        """The same likelihood, with more parameters at values where they do nothing."""
        same = copy.copy(self)
        same.equation = equation
        same.parameters = self.parameters | idle
        return same

    def move_variances(self, of_blocks: Parameters) -> None:
        """In place: the blocks' variances need no new whitening."""
        self.parameters = self.parameters | of_blocks
        vars(self).pop("held_out_precisions", None)
        self._project(self.projection.whitened)

    def condensed(self) -> Equation:
        """A few rows with a unit nugget, and the same likelihood in the blocks' variances."""
        values, vectors = np.linalg.eigh(self._gram)
        kept = values > 1e-15 * values[-1]
        root = vectors[:, kept].T * np.sqrt(values[kept, None])
        response = root @ (self._response[:, 0] @ self.projection.whitened) / values[kept]
        solver = WhiteSolver(layout_of(None, np.ones(len(root))))
        return Equation(solver=solver, response=response, design=root, blocks=self.equation.blocks)

    @property
    def best_factor(self) -> float:
        """What to multiply all the variances by, to gain the most."""
        return self.quadratic / self.residual_df

    @property
    def value_at_best_factor(self) -> float:
        df = self.residual_df
        return self.value + (self.quadratic - df - df * np.log(self.best_factor)) / 2

    def derivatives(self, names: tuple[str, ...]) -> "Derivatives":
        if names not in self._derivatives:
            self._derivatives[names] = Derivatives(self, names)
        return self._derivatives[names]

    @property
    def effects(self) -> Array:
        """The coefficients of the design's columns."""
        return self.projection.effects(self._response)[:, 0]

    @cached_property
    def held_out_precisions(self) -> Array:
        """The diagonal of P. It is floored, since the trend alone may fit a row exactly."""
        whole = self.covariance.inverse_diagonal()
        taken = np.zeros(len(whole))
        for rows in np.array_split(self.projection.inverse_root, _PIECES):
            part = self.covariance.whiten_transposed(self.projection.whitened @ rows.T)
            taken += np.einsum("ij,ij->i", part, part)
        return np.asarray(np.maximum(whole - taken, 1e-6 * whole))

    def held_out_errors(self) -> Array:
        """Each row's error when it is kriged from all the others."""
        weights = self.covariance.whiten_transposed(self.whitened_residual)[:, 0]
        return np.asarray(weights / self.held_out_precisions)

    def standardised_errors(self) -> Array:
        """Those errors over their standard deviations."""
        return np.asarray(self.held_out_errors() * np.sqrt(self.held_out_precisions))

    def nugget_shares(self) -> Array:
        """The share of each such error's variance that is the row's own nugget."""
        return np.asarray(self.layout.nuggets(self.parameters) * self.held_out_precisions)

    def simulated_residuals(self, count: int) -> Array:
        """What the response less its estimated trend could be, if the equation is true."""
        rng = np.random.default_rng(0)
        whitened = rng.standard_normal((len(self._response), count))
        for name, block in self.equation.blocks.items():
            columns = self.projection.whitened[:, block] * np.sqrt(self.parameters[name])
            whitened += columns @ rng.standard_normal((columns.shape[1], count))
        return self.covariance.colour(self.projection(whitened))


class Derivatives:
    """Of a likelihood, in the named parameters. V is the covariance of the response.

    `information` is the average information of Gilmour, Thompson & Cullis (1995).
    """

    def __init__(self, at: Likelihood, names: tuple[str, ...]) -> None:
        # No reference to `at` is kept: the cycle would keep its large arrays alive.
        self._names = names
        self._covariance = at.covariance
        self._projection = at.projection
        self._blocks = [name for name in at.equation.blocks if name in names]
        self._variances = np.zeros((len(self._blocks), at.equation.design.shape[1]))
        for row, name in zip(self._variances, self._blocks, strict=True):
            row[at.equation.blocks[name]] = at.parameters[name]
        of_noise = [name for name in names if name not in self._blocks]
        self._slopes = at.equation.solver.slopes(at.parameters, at.covariance, of_noise)
        residual = at.whitened_residual[:, 0]
        working = self._working_variates(residual)
        traces = self._slopes.projected_traces(at.projection) | at.block_df
        self.score = (residual @ working - np.array([traces[name] for name in names])) / 2
        self._projected = at.projection(working)
        self.information = working.T @ self._projected / 2

    def _working_variates(self, residual: Array) -> Array:
        """Column k is V_k P y, whitened."""
        # One pass over the whitened design serves all the blocks.
        whitened = self._projection.whitened
        of_blocks = (residual @ whitened * self._variances) @ whitened.T
        products = self._slopes.whitened_products(residual)
        products |= zip(self._blocks, of_blocks, strict=True)
        no_columns = np.empty((len(residual), 0))  # in case there are no names
        return np.column_stack([no_columns, *(products[name] for name in self._names)])

    @property
    def score_gradients(self) -> Array:
        """Column k is the gradient of score k in the response."""
        return self._covariance.whiten_transposed(self._projected)

    def score_curvatures(self, left: Array, right: Array) -> Array:
        """tr(left' P V_k P right), for each parameter: P V_k P is the Hessian of its score."""
        left = self._projection(self._covariance.whiten(left))
        right = self._projection(self._covariance.whiten(right))
        whitened = self._projection.whitened
        of_blocks = self._variances @ np.einsum("ij,ij->i", whitened.T @ left, whitened.T @ right)
        traces = self._slopes.whitened_traces(left, right)
        traces |= zip(self._blocks, of_blocks, strict=True)
        return np.array([traces[name] for name in self._names])


def _inverse_of_lower(triangle: Array) -> Array:
    if not triangle.size:
        return triangle
    inverse_transposed, _ = linalg.lapack.dtrtri(triangle.T)
    return np.asarray(inverse_transposed.T)
