"""The estimates of error: by formula for a fixed smoother, and from draws otherwise."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcp._estimators.target import Loss, Target
from spatialcp._linalg import Diagonal, Factors, densified, inner
from spatialcp._noise import Perturbations
from spatialcp._typing import Array, Matrix

METHODS = ("auto", "paper", "trace", "by", "efron")
_WIDEST_EXACT = 300  # columns that an approximate covariance multiplies cheaply
_SKETCH_DRAWS = 64  # they need no refits, so there can be many


@dataclass(frozen=True)
class Jacobian:
    """How fitted values move with the response.

    J = left @ right.T, exactly or, if there are `draws`, in expectation. `partners` is F @ right.
    """

    left: Matrix
    right: Matrix
    partners: Matrix
    loss: Loss
    draws: Perturbations | None = None

    @classmethod
    def sampled(cls, slopes: Array, draws: Perturbations, loss: Loss) -> "Jacobian":
        """From columns that equal J @ ω, up to a constant and noise."""
        count = slopes.shape[1]
        left = (slopes - slopes.mean(axis=1, keepdims=True)) / (count - 1)
        return cls(left, *draws.regressed(count), loss, draws)

    @property
    def width(self) -> int:
        return int(self.left.shape[1])

    @cached_property
    def weighted(self) -> Matrix:
        return self.loss.weigh(self.left)

    def trace(self, product: Matrix) -> float:
        """tr(ΘJA'), given the product A @ right."""
        return inner(self.weighted, product)

    def trace_error(self, product: Array) -> float:
        """The Monte Carlo standard error of `trace`."""
        if self.draws is None:
            return 0.0
        terms = np.einsum("ij,ij->j", self.weighted, product)
        return float(terms.std(ddof=1) * np.sqrt(self.width))

    def squared_trace(self) -> float:
        """tr((ΘJF')²)."""
        gram = self.partners.T @ self.weighted
        count = self.width
        if self.draws is None or count < 3:
            return inner(gram, gram.T)
        # Only different draws are independent, so centre each entry without its two.
        others = gram.sum(axis=1, keepdims=True) - gram.diagonal()[:, None] - gram
        gram = gram - others / (count - 2)
        np.fill_diagonal(gram, 0)
        return inner(gram, gram.T) * (count - 1) / count

    def __sub__(self, other: "Jacobian") -> "Jacobian":
        sampled = [jacobian for jacobian in (self, other) if jacobian.draws]
        if not sampled:
            left, right = _joined(self.left, -other.left), _joined(self.right, other.right)
            return Jacobian(left, right, _joined(self.partners, other.partners), self.loss)
        narrowest = min(sampled, key=lambda jacobian: jacobian.width)
        draws, count = narrowest.draws, narrowest.width
        assert draws is not None
        slopes = self._slopes(draws, count) - other._slopes(draws, count)
        return Jacobian.sampled(slopes, draws, self.loss)

    def _slopes(self, draws: Perturbations, count: int) -> Array:
        if self.draws is None:
            return np.asarray(self.left @ (self.right.T @ draws.take(count)))
        return np.asarray(self.left[:, :count] * (self.width - 1))

    def shares_draws_with(self, other: "Jacobian") -> bool:
        if self.draws is None or other.draws is None:
            return True
        mine, theirs = self.draws, other.draws
        is_alike = type(mine) is type(theirs) and mine.seed == theirs.seed
        return is_alike and mine.covariance is theirs.covariance

    def squared_distance(self, other: "Jacobian") -> float:
        """tr((Θ(J - J_other)F')²)."""
        if self.shares_draws_with(other):
            return (self - other).squared_trace()
        cross = inner(self.partners.T @ other.weighted, (other.partners.T @ self.weighted).T)
        return self.squared_trace() + other.squared_trace() - 2 * cross


def _joined(first: Matrix, second: Matrix) -> Matrix:
    if sparse.issparse(first) or sparse.issparse(second):
        both = sparse.hstack([sparse.csr_array(first), sparse.csr_array(second)], format="csr")
        if both.nnz < both.shape[0] * both.shape[1] / 4:
            return both
    return np.hstack([densified(first), densified(second)])


@dataclass(frozen=True)
class Estimate:
    """`penalty` is tr(ΘJF'); `deviations` are the draws' jackknife influence on `value`."""

    value: float
    penalty: float
    residuals: Array
    jacobian: Jacobian
    deviations: Array
    of_new_features: float = 0.0  # the variance that allowing for them adds

    @property
    def monte_carlo_variance(self) -> float:
        count = len(self.deviations)
        return float(self.deviations @ self.deviations) / (count * (count - 1)) if count else 0.0


def _smoother_penalty(smoother: Factors, target: Target) -> float | None:
    """tr(ΘSF'), unless it would take a product with an approximate F for every row."""
    noise = target.noise
    if _is_wide(smoother, target) and not isinstance(noise.spread, Diagonal):
        return None
    return inner(target.loss.weigh(smoother.left), noise.fresh(smoother.right))


def _is_wide(smoother: Factors, target: Target) -> bool:
    return target.noise.approximate and smoother.left.shape[1] > _WIDEST_EXACT


def exact_estimate(
    smoother: Factors, fitted: Array, target: Target, perturbations: Perturbations
) -> Estimate:
    residuals, deviations = target.response - fitted, np.empty(0)
    if _is_wide(smoother, target):
        slopes = smoother.apply(perturbations.take(_SKETCH_DRAWS))
        jacobian = Jacobian.sampled(slopes, perturbations, target.loss)
        penalty = _smoother_penalty(smoother, target)
        if penalty is None:
            penalty, deviations = _centred_penalty(slopes, perturbations, target)
    else:
        partners = target.noise.fresh(smoother.right)
        jacobian = Jacobian(smoother.left, smoother.right, partners, target.loss)
        penalty = jacobian.trace(partners)
    value = target.loss(residuals) + 2 * penalty + target.excess
    return Estimate(value, penalty, residuals, jacobian, 2 * deviations)


def _centred_penalty(
    slopes: Array, perturbations: Perturbations, target: Target
) -> tuple[float, Array]:
    """The sample covariance of u with the slopes, and each draw's influence on it."""
    count, loss = slopes.shape[1], target.loss
    partners = perturbations.partners(count)
    terms = loss.products(*(v - v.mean(axis=1, keepdims=True) for v in (partners, slopes)))
    penalty = terms.sum() / (count - 1)
    if count == 2:
        return float(penalty), penalty * np.array([1.0, -1.0])
    left_out = (terms.sum() - terms * count / (count - 1)) / (count - 2)
    deviations = (count - 1) * (left_out.mean() - left_out)
    if target.fresh_variance > 0 and perturbations.keeps_fresh:
        # <u, ω> has a known mean, and a flexible model follows it closely. Each draw's
        # coefficient comes from the other draws, so the control adds no bias.
        surprise = loss.products(partners, perturbations.take(count)) - target.fresh_variance
        control = np.clip(left_out / target.fresh_variance, 0, 1) * surprise
        penalty -= control.mean()
        deviations -= control - control.mean()
    return float(penalty), deviations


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
        self.target, self.perturbations = target, perturbations
        self._fitted, self._is_bag, self._previous = fitted, is_bag, smoother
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
            self._direct_penalties.append(_smoother_penalty(smoother, self.target))
            self._previous, predictions = smoother, smoother.apply(self.target.response)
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
        target, loss, count = self.target, self.target.loss, len(self)
        predictions = np.column_stack(self._predictions)
        misfits = target.response[:, None] - predictions
        slopes = predictions / np.sqrt(self.perturbations.alpha)
        penalty, deviations = _centred_penalty(slopes, self.perturbations, target)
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
            terms, covariance, deviations = self._printed_terms(misfits, method), 0.0, 0 * direct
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
        target, loss, count = self.target, self.target.loss, len(self)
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
