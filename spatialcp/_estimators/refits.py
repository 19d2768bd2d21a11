"""The estimate of error for any model, from its fits to perturbed responses."""

import copy

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.jacobian import Jacobian
from spatialcp._estimators.penalty import centred, centred_penalty, smoother_penalty
from spatialcp._estimators.target import Target
from spatialcp._linalg.least_squares import Factors
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array

METHODS = ("auto", "paper", "trace", "by", "efron")
_PRINTED_METHODS = ("paper", "trace")  # whose terms hold the penalty already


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
        self._unperturbed = fitted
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
        self._predictions.append(self.perturbations.prediction_factor * predictions)

    def only(self, draws: Array) -> "Refits":
        """These draws alone, numbered afresh."""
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
        count = len(self)
        if weights is None:
            weights = np.full(count, 1 / count)
        factor = self.perturbations.alpha if method == "efron" else 1.0
        predictions = np.column_stack(self._predictions)
        residuals = target.response - self._unperturbed

        slopes = predictions / np.sqrt(self.perturbations.alpha)
        penalty = centred_penalty(slopes, self.perturbations, target)
        direct = np.zeros(count)
        if self.refits_on_y:
            direct_slopes = np.column_stack(self._direct_slopes)
            slopes += direct_slopes
            direct = self._smoothers_penalties(direct_slopes)

        if method in _PRINTED_METHODS:
            errors = self._printed_errors(predictions, method)
            still_owed = 0.0
            deviations = np.zeros(count)
        else:
            errors = self._training_errors(predictions, residuals, method)
            still_owed = penalty.value
            deviations = penalty.deviations

        terms = errors + 2 * factor * direct
        reweighting = float(weights @ deviations)  # zero under equal weights
        return Estimate(
            value=float(weights @ terms) + 2 * factor * (still_owed + reweighting) + target.excess,
            penalty=factor * (penalty.value + reweighting + float(weights @ direct)),
            residuals=residuals,
            jacobian=Jacobian.sampled(factor * slopes, self.perturbations, target.loss),
            deviations=count * weights * (terms - terms.mean() + 2 * factor * deviations),
        )

    def _smoothers_penalties(self, direct_slopes: Array) -> Array:
        """tr(ΘS(W)F') for each draw: exactly if all are known, otherwise from one probe each."""
        if None not in self._direct_penalties:
            return np.array(self._direct_penalties)
        return self.target.loss.products(self.perturbations.partners(len(self)), direct_slopes)

    def _training_errors(self, predictions: Array, residuals: Array, method: str) -> Array:
        """For each draw, the error on Y of the fit that the estimate is of."""
        target = self.target
        scores_refits = (
            method == "auto"
            and not self._is_bag
            and target.noise.spread.diagonal.any()
            and self.perturbations.are_scored
        )
        if not scores_refits:
            return np.full(len(self), target.loss(residuals))
        misfits = target.response[:, None] - predictions
        return target.loss.products(misfits, misfits)

    def _printed_errors(self, predictions: Array, method: str) -> Array:
        """The paper's estimator for each draw, less the excess and the smoother's trace.

        Its |N⊥ - Δ|² equals |Y - g - u/√α|².
        """
        loss = self.target.loss
        alpha = self.perturbations.alpha
        misfits = self.target.response[:, None] - predictions
        coupled = misfits - self.perturbations.partners(len(self)) / np.sqrt(alpha)
        errors = loss.products(coupled, coupled)
        if self._is_bag:
            among_members = centred(misfits)
            errors -= loss.products(among_members, among_members)
        return errors - self._printed_correction(method) / alpha

    def _printed_correction(self, method: str) -> Array | float:
        """Each of its forms has the mean E|u|²."""
        target = self.target
        if method == "trace":
            return target.partner_variance
        partners = self.perturbations.partners(len(self))
        if self.refits_on_y:
            return target.loss.products(partners, partners)
        # With W refitted the paper subtracts |(I - Γ_W) ω|² rather than |u|².
        alpha = self.perturbations.alpha
        mixed = (alpha * self.perturbations.take(len(self)) + partners) / (1 + alpha)
        with_draws = alpha**2 * target.total_variance + 2 * alpha * target.fresh_variance
        expected = (with_draws + target.partner_variance) / (1 + alpha) ** 2
        return target.loss.products(mixed, mixed) - expected + target.partner_variance
