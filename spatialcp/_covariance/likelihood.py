"""The restricted likelihood of a Matérn field under fixed and random trend terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialcp._covariance.family import Family, Parameters, Slopes
from spatialcp._typing import Array


@dataclass(frozen=True)
class MixedModel:
    """response = fixed @ beta + sum(block @ effects) + Matérn noise.

    Its parameter vector holds log sill, log range, log smoothness, the nugget, and
    then the log variance of each block's effects.
    """

    family: Family
    response: Array
    fixed: Array
    blocks: Sequence[Array] = ()


def matern_parameters(vector: Array) -> Parameters:
    sill, range_, smoothness = np.exp(vector[:3])
    return Parameters(float(sill), float(range_), float(smoothness), float(vector[3]))


class Likelihood:
    """A mixed model at one parameter vector. P below is the REML projection."""

    def __init__(self, model: MixedModel, vector: Array) -> None:
        self.model, self.vector = model, vector
        self.parameters = matern_parameters(vector)
        self.covariance = model.family.at(self.parameters)
        self._blocks = [
            block * np.exp(log_variance / 2)
            for block, log_variance in zip(model.blocks, vector[4:], strict=True)
        ]
        whitened = self.covariance.whiten(
            np.column_stack([model.response, model.fixed, *self._blocks])
        )
        response, design = whitened[:, :1], whitened[:, 1:]
        precision = design.T @ design
        random = np.arange(model.fixed.shape[1], design.shape[1])
        precision[random, random] += 1
        root = np.linalg.cholesky(precision)
        self._inverse_root = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        self.basis = design @ self._inverse_root.T
        self.whitened_residual = self.project_whitened(response)
        self.quadratic = float(response[:, 0] @ self.whitened_residual[:, 0])
        logdet = self.covariance.logdet + 2 * float(np.log(root.diagonal()).sum())
        self.value = -(logdet + self.quadratic) / 2

    @property
    def residual_df(self) -> int:
        return len(self.model.response) - self.model.fixed.shape[1]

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
    def slopes(self) -> Slopes:
        return self.model.family.slopes(self.parameters, self.covariance)

    @cached_property
    def _weights(self) -> Array:
        return self.covariance.whiten_transposed(self.whitened_residual)

    def slope_products(self, columns: Array) -> list[Array]:
        """V_k @ columns for every parameter, V being the covariance of the response."""
        trend = [block @ (block.T @ columns) for block in self._blocks]
        return [*self.slopes.multiply(columns), *trend]

    @cached_property
    def _working_responses(self) -> Array:
        return np.hstack(self.slope_products(self._weights))

    @cached_property
    def score_gradients(self) -> Array:
        """Column k is the gradient of score k in the response."""
        return self.project(self._working_responses)

    @cached_property
    def information(self) -> Array:
        """The average information of Gilmour, Thompson & Cullis (1995)."""
        return self._working_responses.T @ self.score_gradients / 2

    @cached_property
    def block_df(self) -> Array:
        """The effective number of parameters in each block."""
        kept = 1 - (self._inverse_root**2).sum(axis=0)[self.model.fixed.shape[1] :]
        edges = np.cumsum([block.shape[1] for block in self._blocks], dtype=int)
        return np.array([part.sum() for part in np.split(kept, edges)[:-1]])

    @cached_property
    def score(self) -> Array:
        traces = np.concatenate([self.slopes.projected_traces(self.basis), self.block_df])
        return (self._working_responses.T @ self._weights[:, 0] - traces) / 2

    def noise_residuals(self) -> Array:
        """The response less its estimated trend."""
        return self.covariance.colour(self.whitened_residual)[:, 0]
