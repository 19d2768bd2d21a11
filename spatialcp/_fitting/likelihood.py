"""The restricted likelihood of a Matérn field under fixed and random trend terms."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialcp._covariance.family import Family
from spatialcp._covariance.parameters import Parameters
from spatialcp._linalg.operators import Factorised
from spatialcp._typing import Array


@dataclass(frozen=True)
class Equation:
    """response = fixed @ beta + sum(block @ effects) + Matérn noise.

    The variance of a block's effects is the parameter that has the block's name.
    """

    family: Family
    response: Array
    fixed: Array
    blocks: dict[str, Array] = field(default_factory=dict)


class Likelihood:
    """An equation at one set of parameters. P below is the REML projection."""

    def __init__(
        self, equation: Equation, parameters: Parameters, covariance: Factorised | None = None
    ) -> None:
        self.equation, self.parameters = equation, parameters
        self.covariance = covariance or equation.family.at(parameters)
        self.blocks = {k: block * np.sqrt(parameters[k]) for k, block in equation.blocks.items()}
        whitened = self.covariance.whiten(
            np.column_stack([equation.response, equation.fixed, *self.blocks.values()])
        )
        response, design = whitened[:, :1], whitened[:, 1:]
        precision = design.T @ design
        random = np.arange(equation.fixed.shape[1], design.shape[1])
        precision[random, random] += 1
        root = np.linalg.cholesky(precision)
        self._inverse_root = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        self.basis = design @ self._inverse_root.T
        self._whitened_response = response[:, 0]
        self.whitened_residual = self.project_whitened(response)
        self.quadratic = float(response[:, 0] @ self.whitened_residual[:, 0])
        logdet = self.covariance.logdet + 2 * float(np.log(root.diagonal()).sum())
        self.value = -(logdet + self.quadratic) / 2
        self.residual_df = len(response) - equation.fixed.shape[1]
        self._derivatives: dict[tuple[str, ...], Derivatives] = {}

    @property
    def value_at_best_scale(self) -> float:
        """The likelihood once all variances are multiplied by the best constant."""
        df = self.residual_df
        return self.value + (self.quadratic - df - df * np.log(self.quadratic / df)) / 2

    def project_whitened(self, whitened: Array) -> Array:
        return whitened - self.basis @ (self.basis.T @ whitened)

    def project(self, columns: Array) -> Array:
        """P @ columns."""
        whitened = self.project_whitened(self.covariance.whiten(columns))
        return self.covariance.whiten_transposed(whitened)

    @cached_property
    def block_df(self) -> dict[str, float]:
        """The effective number of parameters in each block."""
        kept = 1 - (self._inverse_root**2).sum(axis=0)[self.equation.fixed.shape[1] :]
        edges = np.cumsum([block.shape[1] for block in self.blocks.values()], dtype=int)
        return dict(zip(self.blocks, map(np.sum, np.split(kept, edges)), strict=False))

    def derivatives(self, names: tuple[str, ...]) -> "Derivatives":
        if names not in self._derivatives:
            self._derivatives[names] = Derivatives(self, names)
        return self._derivatives[names]

    @property
    def effects(self) -> Array:
        """The coefficients of the fixed columns, and then of each block's."""
        sizes = [np.ones(self.equation.fixed.shape[1])]
        sizes += [np.full(b.shape[1], np.sqrt(self.parameters[k])) for k, b in self.blocks.items()]
        return np.concatenate(sizes) * (
            self._inverse_root.T @ (self._whitened_response @ self.basis)
        )

    @cached_property
    def _held_out_precisions(self) -> Array:
        """The diagonal of P. It is floored, since the trend alone may fit a row exactly."""
        whole = self.covariance.inverse_diagonal()
        taken = (self.covariance.whiten_transposed(self.basis) ** 2).sum(axis=1)
        return np.asarray(np.maximum(whole - taken, 1e-6 * whole))

    def held_out_errors(self) -> Array:
        """Each row's error when it is kriged from all the others."""
        weights = self.covariance.whiten_transposed(self.whitened_residual)[:, 0]
        return np.asarray(weights / self._held_out_precisions)

    def standardised_errors(self) -> tuple[Array, Array]:
        """Those errors over their standard deviations, and the nugget's share of each."""
        precisions, nuggets = (
            self._held_out_precisions,
            self.equation.family.layout.nuggets(self.parameters),
        )
        return self.held_out_errors() * np.sqrt(precisions), nuggets * precisions

    def simulated_residuals(self, count: int) -> Array:
        """What the response less its estimated trend could be, if the equation is true."""
        rng = np.random.default_rng(0)
        whitened = rng.standard_normal((len(self.basis), count))
        for block in self.blocks.values():
            whitened += self.covariance.whiten(block @ rng.standard_normal((block.shape[1], count)))
        return self.covariance.colour(self.project_whitened(whitened))


class Derivatives:
    """Of a likelihood, in the named parameters. V is the covariance of the response.

    Column k of `score_gradients` is the gradient of score k in the response, and
    `information` is the average information of Gilmour, Thompson & Cullis (1995).
    """

    def __init__(self, at: Likelihood, names: tuple[str, ...]) -> None:
        self._names, self._blocks = names, {k: at.blocks[k] for k in names if k in at.blocks}
        of_noise = [name for name in names if name not in at.blocks]
        self._slopes = at.equation.family.slopes(at.parameters, at.covariance, of_noise)
        weights = at.covariance.whiten_transposed(at.whitened_residual)
        working = np.hstack([weights[:, :0], *self.slope_products(weights)])
        traces = self._slopes.projected_traces(at.basis) | at.block_df
        self.score = (working.T @ weights[:, 0] - np.array([traces[name] for name in names])) / 2
        self.score_gradients = at.project(working)
        self.information = working.T @ self.score_gradients / 2

    def slope_products(self, columns: Array) -> list[Array]:
        """V_k @ columns, for each parameter."""
        trend = {name: block @ (block.T @ columns) for name, block in self._blocks.items()}
        products = self._slopes.multiply(columns) | trend
        return [products[name] for name in self._names]
