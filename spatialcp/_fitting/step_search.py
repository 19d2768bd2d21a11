"""Find steps in the features: boxes, which join one at a time and are improved side by side."""

from collections.abc import Sequence

import numpy as np

from spatialcp._fitting.box_judge import BoxJudge, Scored
from spatialcp._fitting.box_scan import BoxScan
from spatialcp._fitting.boxes import Box, relatives
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._typing import Array

# Of what the smooths leave. With less they have all but followed the step, and the nugget would
# hardly repay a second search.
_LEAST_SHARE = 0.06
_PROMISING = 0.5  # of its hurdle; a box that has less is seldom improved enough
_MOST_BOXES = 16  # the cost grows with its square
_LEAST_RISE = 1e-3  # in log-likelihood; a smaller one may be the same box again


class StepSearch:
    """`linear` is the likelihood with no smooths, which would blur the residuals of a step."""

    def __init__(self, columns: Array, linear: Likelihood) -> None:
        self._scan = BoxScan(columns)
        self._linear = linear

    def is_called_for(self, smooth: Likelihood) -> bool:
        """Whether one box clears its hurdle beside the smooths, and explains enough to matter."""
        best = self._next(smooth, [])
        if best is None or best.margin <= 0:
            return False
        return bool(best.gain > -smooth.residual_df / 2 * np.log(1 - _LEAST_SHARE))

    def boxes(self, likelihood: Likelihood, known: Sequence[Box]) -> list[Box]:
        """Those `known` that are steps beside its trend, and any more."""
        boxes = self._revised(likelihood, known)
        for _ in range(_MOST_BOXES - len(boxes)):
            best = self._next(likelihood, boxes)
            if best is None or best.margin <= 0:
                break
            boxes = self._revised(likelihood, [*boxes, best.box])
        return boxes

    def _next(self, likelihood: Likelihood, boxes: list[Box]) -> Scored | None:
        """The best box to add. The best beside the linear trend is one more start for it."""
        starts = [start for box in boxes for start in relatives(box)]
        best = None
        for each in dict.fromkeys([self._linear, likelihood]):
            judge = BoxJudge(each, self._scan.columns, boxes)
            starts += self._scan.starts(judge.residuals)
            if not starts:
                break
            best = self._improved(judge, starts)
            starts.append(best.box)
        return best

    def _revised(self, likelihood: Likelihood, boxes: Sequence[Box]) -> list[Box]:
        """Each is improved given the others, and dropped if they have made it needless."""
        kept: list[Box] = []
        for k, box in enumerate(boxes):
            judge = BoxJudge(likelihood, self._scan.columns, [*kept, *boxes[k + 1 :]])
            best = self._improved(judge, [box])
            if best.margin > 0:
                kept.append(best.box)
        return kept

    def _improved(self, judge: BoxJudge, starts: list[Box]) -> Scored:
        """The best of `starts`, moved to its best neighbour until none is better."""
        best = judge.best_of(starts)
        while best.gain > _PROMISING * best.hurdle:
            rival = judge.best_of(self._scan.neighbours(best.box, judge.residuals))
            if rival.margin < best.margin + _LEAST_RISE:
                break
            best = rival
        return best
