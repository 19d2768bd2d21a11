"""Models that are fitted by calling a function."""

from collections.abc import Callable
from functools import partial
from typing import Any

from spatialcp._formula.design import Design
from spatialcp._learners.learner import Learner
from spatialcp._learners.view import View
from spatialcp._storage import stored_record
from spatialcp._typing import Array


@stored_record("function fit")
class FunctionFit:
    """A function of (X_train, y_train, X_test), with its first two arguments."""

    function: Callable[..., Any]
    X_train: Array
    y_train: Array

    def predict(self, X: Array) -> Any:
        return self.function(self.X_train.copy(), self.y_train.copy(), X)


class FunctionLearner(Learner):
    """Fitted by ``build(X, y, **by_row)``, where `by_row` holds options with a value a row."""

    def __init__(self, name: str, design: Design, view: View, build: Any, **by_row: Array) -> None:
        super().__init__(name, design, view)
        self._build = build
        self._by_row = by_row
        self.output = "offset" if "offset" in by_row else "mean"

    def _fit(self, X: Array, y: Array, rows: Array, alone: bool) -> Any:
        return self._build(X, y, **{name: values[rows] for name, values in self._by_row.items()})


def function_learner(name: str, design: Design, function: Callable[..., Any]) -> Learner:
    view = View.of(design).as_in_r(design)
    return FunctionLearner(name, design, view, partial(FunctionFit, function))
