"""The error to be estimated: its loss, and the constants of it that no model changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialcp._estimators.loss import Loss
from spatialcp._linalg.operators import Diagonal, densified, inner
from spatialcp._noise.noise import Noise
from spatialcp._typing import Array


@dataclass(frozen=True)
class Target:
    """E|Y* - g(Y)|² under a loss Θ. K below is ``noise.spread``."""

    response: Array
    noise: Noise
    loss: Loss

    @cached_property
    def excess(self) -> float:
        """tr Θ(Cov Y* - Cov Y)."""
        excess = self.noise.excess
        if excess is None:
            return 0.0
        identity = self.loss.theta.probes()
        return inner(self.loss.weigh(identity), excess)

    @cached_property
    def fresh_variance(self) -> float:
        """tr(ΘF)."""
        noise = self.noise
        theta = self.loss.theta
        if noise.fresh_is_covariance and isinstance(theta, Diagonal):
            return float(theta.diagonal @ noise.spread.diagonal)
        identity = theta.probes()
        return inner(self.loss.weigh(identity), noise.fresh(identity))

    @cached_property
    def tail_variance(self) -> float:
        """What heavy tails add to the variance of an estimate.

        A row's squared noise enters a stiff model's through the training error, and a
        flexible one's through the fitted nugget: about once in either case.
        """
        kurtosis = self.noise.uncertainty.kurtosis
        on_rows = self.noise.on_rows
        if not kurtosis or on_rows is None:
            return 0.0
        return kurtosis * float(np.sum((self.loss.theta.diagonal * on_rows.nuggets) ** 2))

    @cached_property
    def total_variance(self) -> float:
        """tr(Θ Cov Y). Like the next, it needs a dense covariance."""
        identity = self.loss.theta.probes()
        return inner(self.loss.weigh(identity), self.noise.total.multiply(identity))

    @cached_property
    def partner_variance(self) -> float:
        """tr(ΘF inv(Cov Y) F'): the mean of |u|² when all the noise is perturbed."""
        noise = self.noise
        identity = self.loss.theta.probes()
        fresh = densified(noise.fresh(identity, transposed=True))
        half = noise.total.factorised.whiten(fresh).T
        return float(self.loss.products(half, half).sum())

    @cached_property
    def squared_spread(self) -> float:
        """tr(ΘKΘK)."""
        spread = self.noise.spread
        weigh = self.loss.weigh
        probes = spread.probes()
        return inner(spread.multiply(weigh(probes)), weigh(spread.multiply(probes)))

    @cached_property
    def squared_asymmetry(self) -> float:
        """tr(ΘAΘA) for A = K - F', which is zero when F is a covariance."""
        noise = self.noise
        if noise.fresh_is_covariance:
            return 0.0
        identity = noise.spread.probes()
        weighted = self.loss.weigh(
            noise.spread.multiply(identity) - noise.fresh(identity, transposed=True)
        )
        return inner(weighted, weighted.T)

    @cached_property
    def parameter_curvature(self) -> Array:
        """tr(ΘFHF), for the Hessian H of each fitted parameter in the response."""
        influence = self.noise.uncertainty.influence
        fresh = self.noise.fresh
        assert influence is not None
        probes = influence.probes()
        return influence.curvature(fresh(probes), fresh(self.loss.weigh(probes)))
