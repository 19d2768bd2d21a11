"""The estimate of error for any model, from its fits to perturbed responses."""

import copy

import numpy as np

from spatialcp._estimators.estimates import Estimate, centred_penalty, smoother_penalty
from spatialcp._estimators.jacobian import Jacobian
from spatialcp._estimators.target import Target
from spatialcp._linalg.least_squares import Factors
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array

METHODS = ("auto", "paper", "trace", "by", "efron")


class Refits:
    """Fits to the perturbed responses Y + √α ω, gathered in the order of the draws.

    Given a `smoother` to start from, each fit is S(W)Y and brings its own S.
    """

    def __init__(
        self,
        target: Target,
        perturbations: Perturbations,
        fitted: Array,
        smoother: Factors | None = None,
        is_bag: bool = False,
    ) -> None:
        self.target = target
        self.perturbations = perturbations
        self._fitted = fitted
        self._is_bag = is_bag
        self._previous = smoother
        self._predictions: list[Array] = []
        self._direct_slopes: list[Array] = []
        self._direct_penalties: list[float | None] = []

    def __len__(self) -> int:
        return len(self._predictions)

    @property
    def refits_on_y(self) -> bool:
        return self._previous is not None

    def add(self, predictions: Array, smoother: Factors | None) -> None:
        if self._previous is not None and smoother is not None:
            # The previous smoother is independent of this draw, so it can be probed by it.
            draw = self.perturbations.take(len(self) + 1)[:, -1]
            self._direct_slopes.append(self._previous.apply(draw))
            self._direct_penalties.append(smoother_penalty(smoother, self.target))
            self._previous = smoother
            predictions = smoother.apply(self.target.response)
        self._predictions.append(self.perturbations.scale_back * predictions)

    def only(self, draws: Array) -> "Refits":
        part = copy.copy(self)
        part.perturbations = self.perturbations.only(draws)
        part._predictions = [self._predictions[b] for b in draws]
        if self.refits_on_y:
            part._direct_slopes = [self._direct_slopes[b] for b in draws]
            part._direct_penalties = [self._direct_penalties[b] for b in draws]
        return part

    def estimate(self, method: str, weights: Array | None = None) -> Estimate:
        """Without `weights`, which add to 1, the draws count equally."""
        target = self.target
        loss = self.target.loss
        count = len(self)
        predictions = np.column_stack(self._predictions)
        misfits = target.response[:, None] - predictions
        slopes = predictions / np.sqrt(self.perturbations.alpha)
        penalty, deviations = centred_penalty(slopes, self.perturbations, target)
        direct = np.zeros(count)
        if self.refits_on_y:
            direct_slopes = np.column_stack(self._direct_slopes)
            slopes += direct_slopes
            direct = loss.products(self.perturbations.partners(count), direct_slopes)
            if None not in self._direct_penalties:
                direct = np.array(self._direct_penalties)

        residuals = target.response - self._fitted
        scale = self.perturbations.alpha if method == "efron" else 1.0
        if method in ("paper", "trace"):
            terms = self._printed_terms(misfits, method)
            covariance = 0.0
            deviations = 0 * direct
        else:
            covariance = penalty
            unperturbed = method != "auto" or self._is_bag or not target.noise.spread.diagonal.any()
            unperturbed |= not self.perturbations.are_scored
            of_data = np.full(count, loss(residuals))
            terms = of_data if unperturbed else loss.products(misfits, misfits)
        terms = terms + 2 * scale * direct
        weights = np.full(count, 1 / count) if weights is None else weights
        reweighting = float(weights @ deviations)  # deviations add to zero
        return Estimate(
            value=float(weights @ terms) + 2 * scale * (covariance + reweighting) + target.excess,
            penalty=scale * (penalty + reweighting + float(weights @ direct)),
            residuals=residuals,
            jacobian=Jacobian.sampled(scale * slopes, self.perturbations, loss),
            deviations=count * weights * (terms - terms.mean() + 2 * scale * deviations),
        )

    def _printed_terms(self, misfits: Array, method: str) -> Array:
        """The paper's estimator for each draw, less the excess and the smoother's trace.

        Its |N⊥ - Δ|² equals |Y - g - u/√α|², and what follows it is a correction with
        mean -E|u|²/α.
        """
        target = self.target
        loss = self.target.loss
        count = len(self)
        alpha = self.perturbations.alpha
        partners = self.perturbations.partners(count)
        coupled = misfits - partners / np.sqrt(alpha)
        terms = loss.products(coupled, coupled)
        if self._is_bag:
            spread = misfits - misfits.mean(axis=1, keepdims=True)
            terms -= loss.products(spread, spread)
        if method == "trace":
            return terms - target.partner_variance / alpha
        if self.refits_on_y:
            return terms - loss.products(partners, partners) / alpha
        # With W refitted the paper subtracts |(I - Γ_W) ω|² rather than |u|².
        mixed = (alpha * self.perturbations.take(count) + partners) / (1 + alpha)
        expected = alpha**2 * target.total_variance + 2 * alpha * target.fresh_variance
        expected = (expected + target.partner_variance) / (1 + alpha) ** 2
        return terms - (loss.products(mixed, mixed) - expected + target.partner_variance) / alpha
