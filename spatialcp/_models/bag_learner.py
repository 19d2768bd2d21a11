"""The learner for a parametric bag, whose members are its own draws."""

from typing import Any

from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import BagMember
from spatialcp._learners.view import View
from spatialcp._models.bagging import Bag
from spatialcp._models.candidate import Candidate
from spatialcp._models.scikit import ScikitLearner
from spatialcp._noise.perturbations import Perturbations
from spatialcp._typing import Array


class BagLearner(ScikitLearner):
    """A bag whose members are fitted to draws of every row's noise.

    A fold's rows of those draws have exactly the training rows' covariance.
    """

    def __init__(
        self, candidate: Candidate, view: View, bag: Bag, perturbations: Perturbations
    ) -> None:
        super().__init__(candidate, view, bag)
        self.own_perturbations = perturbations
        self._draws = perturbations.take(bag.n_estimators)
        self._seed = perturbations.seed

    def __getstate__(self) -> dict[str, Any]:
        # Workers need the draws, not the covariance behind them.
        return vars(self) | {"own_perturbations": None}

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        bag = self._copy(X, y, rows, alone=alone)
        return bag._fit_members(X, y, self._draws[rows], self._seed)

    def members(self, fitted: FittedModel, rows: Array) -> list[BagMember]:
        bag = fitted.estimator
        X = self.view(self.design.matrix)
        members = []
        for member in bag.estimators_:
            predictions = bag._predict_member(member, X)
            smoother = None
            if bag.refit == "y":
                smoother = bag._smoother(member, X).spread_over(rows, len(X))
            members.append(BagMember(predictions=predictions, smoother=smoother))
        return members
