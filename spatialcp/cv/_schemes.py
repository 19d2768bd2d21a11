"""A call's cross-validation schemes: their folds, and the arguments that they leave idle."""

import copy
from typing import Any

from spatialcp._covariance.matern import Matern
from spatialcp._inputs.inputs import Inputs
from spatialcp._notices import Notices
from spatialcp.cv._argument import hidden_columns, named_splitters
from spatialcp.cv._buffered import BufferedLeaveOneOut, check_buffered_size
from spatialcp.cv._folds import (
    Fold,
    Folds,
    NumberedFolds,
    RandomFolds,
    SurveyFolds,
    make_folds,
)
from spatialcp.cv._knndm import KNNDM
from spatialcp.cv._splitters import DEFAULT_N_SPLITS, SiteSplitter

UNREPORTED = "folds for the map"
_IGNORING_GROUPS = (SiteSplitter, NumberedFolds, RandomFolds, SurveyFolds)


class Schemes:
    """Folds are made at once, so that bad ones fail early, unless they need the range."""

    def __init__(self, cv: Any, inputs: Inputs, seed: int) -> None:
        self._inputs = inputs
        self._seed = seed
        self._hidden_columns = hidden_columns(cv, inputs)
        self._splitters = named_splitters(cv, inputs)
        self.names = list(self._splitters)
        self._folds: Folds = {}
        for name, splitter in self._splitters.items():
            if isinstance(splitter, BufferedLeaveOneOut):
                check_buffered_size(len(inputs.train))
                if splitter.buffer is None:
                    continue
            self._folds[name] = make_folds(name, splitter, inputs, seed)

    def folds(self, matern: Matern | None) -> Folds:
        """Of every scheme that has any."""
        for name in self.names:
            if name not in self._folds:
                self._folds[name] = self._buffered_by_range(name, matern)
        return {name: self._folds[name] for name in self.names if self._folds[name]}

    def _buffered_by_range(self, name: str, matern: Matern | None) -> list[Fold]:
        if matern is None:
            raise ValueError(
                f"cv={name!r} takes its buffer from the Matérn's range, but cov is "
                "a matrix. Pass cv=BufferedLeaveOneOut(buffer=...)."
            )
        splitter = copy.copy(self._splitters[name])
        splitter.buffer = matern.range
        return make_folds(name, splitter, self._inputs, self._seed)

    def random(self) -> tuple[str, list[Fold]]:
        """A scheme of random folds: the call's own, or else one that is not reported."""
        for name, splitter in self._splitters.items():
            if isinstance(splitter, RandomFolds):
                return name, self._folds[name]
        n_splits = min(DEFAULT_N_SPLITS, len(self._inputs.train))
        return UNREPORTED, make_folds("kfold", RandomFolds(n_splits), self._inputs, self._seed)

    def check_arguments(self, why_no_map: str | None, notices: Notices) -> None:
        if not why_no_map:
            self._refuse_names_of_the_map()
        for name in self._hidden_columns:
            notices.warn(
                f"cv={name!r} means the built-in scheme, not the column of that name. For the "
                f"column's folds, give cv=data[{name!r}]."
            )
        if why_no_map and self._inputs.predict_at is not None:
            self._report_no_map(why_no_map, notices)
        if self._inputs.groups is not None:
            self._warn_if_groups_are_idle(notices)

    def _refuse_names_of_the_map(self) -> None:
        for name in ("map", "map_se"):
            if name in self.names:
                raise ValueError(
                    f"cv uses the name {name!r}, which the map's error has. Give it another."
                )

    def _report_no_map(self, why_no_map: str, notices: Notices) -> None:
        message = f"The map's error was not estimated: {why_no_map}."
        if any(isinstance(splitter, KNNDM) for splitter in self._splitters.values()):
            notices.note(message)
        else:
            notices.warn(
                f"{message} So predict_at has no effect. Give it the formula's columns, or "
                "add 'knndm' to cv."
            )

    def _warn_if_groups_are_idle(self, notices: Notices) -> None:
        if all(isinstance(splitter, _IGNORING_GROUPS) for splitter in self._splitters.values()):
            notices.warn(
                "groups has no effect on these CV schemes. To hold out whole groups, add a "
                "splitter such as GroupKFold() to cv."
            )
