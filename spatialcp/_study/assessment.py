"""One model's estimate of error, as its fits to perturbed responses come in."""

from collections.abc import Callable

import numpy as np

from spatialcp._estimators.estimates import exact_estimate
from spatialcp._estimators.refits import Refits
from spatialcp._estimators.target import Target
from spatialcp._learners.learner import Learner
from spatialcp._models.workers import Outcome
from spatialcp._noise.perturbations import Perturbations
from spatialcp._scoring import HeldOut
from spatialcp._study.draw_count import PAPER_DRAWS, extended, plan_of
from spatialcp._study.settings import Settings
from spatialcp._typing import Array


class Assessment:
    """One model's fits; `estimate` is final once `wanted` draws are in."""

    def __init__(
        self,
        learner: Learner,
        first: Outcome,
        target: Target,
        settings: Settings,
        draws: Perturbations,
    ) -> None:
        assert first.fitted is not None
        self.learner = learner
        self.fitted = first.fitted
        self.predictions = first.predictions
        self.target = target
        self.settings = settings
        self.held_out: dict[str, HeldOut] = {}
        self.refits: Refits | None = None
        self.wanted = 0
        self.capped = False
        self.error = np.nan
        self.has_relative_draws = False  # which multiply the values, and so keep them positive
        self._weights: Array | None = None
        self._takes_negatives = False  # as far as is known
        if learner.own_perturbations:
            self.refits = _refits_of_bag(first, target, learner.own_perturbations)
            self.estimate = self.refits.estimate(settings.method)
        elif is_exact(learner, settings) and first.smoother is not None:
            self.estimate = exact_estimate(first.smoother, self.predictions, target, draws)
        else:
            self._smoother = first.smoother
            self._start(target, draws)

    def _start(self, target: Target, draws: Perturbations) -> None:
        self.target = target
        self._weights = None
        self.refits = Refits(target, draws, self.predictions, self._smoother)
        if self.settings.n_draws != "auto":
            self.wanted = int(self.settings.n_draws)
        elif self.settings.is_printed_form:
            self.wanted = PAPER_DRAWS
        else:
            self.wanted = plan_of(target.noise, draws).first

    def keep_positive(
        self, rows: Array, relative: Callable[[], tuple[Target, Perturbations]]
    ) -> None:
        """Start again with `relative` draws, if the next hold negatives that it would refuse."""
        if self.refits is None or not self._would_refuse_draws(self.refits, rows):
            return
        if self.settings.is_printed_form:
            raise ValueError(
                f"method={self.settings.method!r} adds Gaussian noise, but model "
                f"{self.learner.name!r} needs a positive response. Use method='auto'."
            )
        self._start(*relative())
        self.has_relative_draws = True

    def _would_refuse_draws(self, refits: Refits, rows: Array) -> bool:
        response = self.target.response
        draws = refits.perturbations
        draws.take(self.wanted)  # together, which is quicker than one by one
        if self._takes_negatives or response.min() < 0:
            return False
        pending = range(len(refits), self.wanted)
        if all(draws.perturbed(response, draw)[rows].min() >= 0 for draw in pending):
            return False
        self._takes_negatives = not self.learner.needs_positive(response, rows)
        return not self._takes_negatives

    def take_stock(self, refits: Refits) -> None:
        """Once the draws that were wanted are in, ask for more or settle."""
        settings = self.settings
        if settings.n_draws == "auto" and not settings.is_printed_form and self._weights is None:
            self._weights, self.capped = extended(refits, settings.method)
            self.wanted = len(self._weights)
        if len(refits) == self.wanted:
            self.estimate = refits.estimate(settings.method, self._weights)


def is_exact(learner: Learner, settings: Settings) -> bool:
    return learner.is_fixed_smoother and settings.method == "auto"


def _refits_of_bag(first: Outcome, target: Target, draws: Perturbations) -> Refits:
    """A bag's members are its fits to perturbed responses."""
    _, last_smoother = first.members[-1]
    refits = Refits(target, draws, first.predictions, last_smoother, is_bag=True)
    for predictions, smoother in first.members:
        refits.add(predictions, smoother)
    return refits
