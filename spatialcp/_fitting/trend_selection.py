"""Choose between two trends: smooths alone, and steps with the smooths that they leave room for.

A smooth half absorbs a step, and then hides it, so the second trend is sought from the start with
its steps first. Unless it is far better, the first stands exactly as it is.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from spatialcp._covariance.parameters import Parameters
from spatialcp._fitting.box_judge import hurdle
from spatialcp._fitting.boxes import Box, indicators
from spatialcp._fitting.likelihood import Equation, Likelihood
from spatialcp._fitting.step_search import StepSearch
from spatialcp._fitting.trend import Features, TrendTerm
from spatialcp._fitting.trend_search import TrendSearch

_IDLE_DF = 0.05  # a term that later ones have brought down to this only costs time
_ROUNDS = 3  # the first boxes may be a staircase up a curve, and the second are seldom changed
_STEP_VARIANCE = 4.0  # a start, in the response's own; large, so that no step is shrunk


class Selection(NamedTuple):
    """Terms, and a likelihood with a block for each."""

    likelihood: Likelihood
    terms: tuple[TrendTerm, ...]


class TrendSelector:
    """`linear` has no terms yet. After each change, `refit` gives a likelihood from a start."""

    def __init__(
        self,
        features: Features,
        linear: Likelihood,
        refit: Callable[[Equation, Parameters], Likelihood],
        sweeps: int,
    ) -> None:
        self._columns = features.smoothable
        self._search = TrendSearch(features)
        self._linear = linear
        self._refit = refit
        self._sweeps = sweeps

    @cached_property
    def _steps(self) -> StepSearch:
        return StepSearch(self._columns, self._linear)

    def best(self) -> Selection:
        """The trend with steps must win by the hurdles of all its boxes."""
        smooth = self._with_smooths(Selection(self._linear, ()))
        if not (self._columns.size and self._steps.is_called_for(smooth.likelihood)):
            return smooth
        stepped = self.steps_first()
        boxes = [box for term in stepped.terms for box in term.boxes]
        hurdles = sum(hurdle(box, self._columns.shape[1]) for box in boxes)
        gain = stepped.likelihood.value_at_best_factor - smooth.likelihood.value_at_best_factor
        return stepped if boxes and gain > hurdles else smooth

    def steps_first(self) -> Selection:
        """Boxes, then smooths, and both again until the boxes hold beside the smooths."""
        selection = Selection(self._linear, ())
        if not self._columns.size:
            return self._with_smooths(selection)
        boxes = self._steps.boxes(self._linear, [])
        for _ in range(_ROUNDS):
            noise = selection.likelihood.noise_parameters
            selection = self._with_smooths(self._of_boxes(boxes, noise))
            revised = self._steps.boxes(self._without_steps(selection), boxes)
            if self._rows_in(revised) == self._rows_in(boxes):
                break
            boxes = revised
        return selection

    def _of_boxes(self, boxes: list[Box], noise: Parameters) -> Selection:
        if not boxes:
            return Selection(self._linear, ())
        term = TrendTerm.of_steps(boxes)
        start = noise | {term.name: _STEP_VARIANCE}
        return Selection(self._refit(self._equation([term]), start), (term,))

    def _with_smooths(self, selection: Selection) -> Selection:
        """Sweep for new terms, linear ones too if they are penalised, and refit, in turn."""
        likelihood = selection.likelihood
        terms = list(selection.terms)
        for _ in range(self._sweeps):
            added = self._search.sweep(likelihood, terms)
            if not added:
                break
            idle = {name for name, df in likelihood.block_df.items() if df <= _IDLE_DF}
            terms = [term for term in terms if term.name not in idle]
            terms.extend(added)
            start = {k: v for k, v in likelihood.parameters.items() if k not in idle}
            start |= {term.name: variance for term, variance in added.items()}
            likelihood = self._refit(self._equation(terms), start)
        return Selection(likelihood, tuple(terms))

    def _without_steps(self, selection: Selection) -> Likelihood:
        """At the same noise, so that each box can be judged anew."""
        likelihood = selection.likelihood
        others = [term for term in selection.terms if not term.boxes]
        variances = {term.name: likelihood.parameters[term.name] for term in others}
        return Likelihood(self._equation(others), likelihood.noise_parameters | variances)

    def _equation(self, terms: list[TrendTerm]) -> Equation:
        bases = {term.name: self._search.basis(term) for term in terms}
        return self._linear.equation.with_blocks(bases)

    def _rows_in(self, boxes: list[Box]) -> set[bytes]:
        return {column.tobytes() for column in indicators(boxes, self._columns).T}
