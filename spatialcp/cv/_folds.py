"""Make the folds of a call's training rows, by any one scheme."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spatialcp._checks import check_memory, seeded_splitter
from spatialcp._geometry import canonical_order
from spatialcp._inputs.inputs import Inputs
from spatialcp._typing import Array
from spatialcp.cv._splitters import DEFAULT_N_SPLITS, SiteSplitter, bound

_MOST_SURVEY_FOLDS = 20  # each then trains on 95% of the surveys


class Fold(NamedTuple):
    """A mask of the training rows, and the positions of the test rows."""

    train: Array
    test: Array


Folds = dict[str, list[Fold]]  # by scheme


@dataclass(frozen=True)
class RandomFolds:
    """Stands among the splitters for random folds that do not depend on the order of the rows."""

    n_splits: int = DEFAULT_N_SPLITS


class SurveyFolds:
    """Stands among the splitters for `survey_folds`."""


@dataclass(frozen=True)
class NumberedFolds:
    """As in scikit-learn's PredefinedSplit, a row whose number is -1 is never tested."""

    fold_of_row: Array

    def get_n_splits(self, *data: Any) -> int:
        return len(np.unique(self.fold_of_row))

    def split(self, *data: Any) -> Iterator[tuple[Array, Array]]:
        for fold in np.unique(self.fold_of_row[self.fold_of_row >= 0]):
            yield self.fold_of_row != fold, self.fold_of_row == fold


def survey_folds(inputs: Inputs) -> list[Fold]:
    """Leave out each survey in turn, or several at a time if there are many."""
    if inputs.measured is None:
        raise ValueError("cv='survey' leaves out whole surveys, but survey=None. Name that column.")
    fold_of_row = np.full(len(inputs), -1)
    fold_of_row[inputs.train] = inputs.measured.surveys[inputs.train] % _MOST_SURVEY_FOLDS
    is_training = fold_of_row >= 0
    folds = [
        Fold(train=is_training & (fold_of_row != fold), test=np.flatnonzero(fold_of_row == fold))
        for fold in np.unique(fold_of_row[inputs.train])
    ]
    return folds if len(folds) > 1 else []


def make_folds(name: str, splitter: Any, inputs: Inputs, seed: int) -> list[Fold]:
    if isinstance(splitter, SurveyFolds):
        return survey_folds(inputs)
    prepared = _for_training_rows(name, splitter, inputs, seed)
    try:
        return _split(prepared, inputs)
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"cv={name!r} could not split {len(inputs.train):,} rows: {error}"
        ) from error


def _for_training_rows(name: str, splitter: Any, inputs: Inputs, seed: int) -> Any:
    """A copy that splits the complete training rows."""
    if isinstance(splitter, RandomFolds):
        return _dealt_at_random(name, splitter.n_splits, inputs, seed)
    if hasattr(splitter, "test_fold"):
        fold_of_given_row = inputs.table.aligned(splitter.test_fold, f"cv={name!r}")
        return NumberedFolds(fold_of_given_row[inputs.kept[inputs.train]])
    seeded = seeded_splitter(splitter, seed)
    if not isinstance(seeded, SiteSplitter):
        return seeded
    located = bound(seeded, inputs, f"cv={name!r}")
    located.coords = located.coords[inputs.train]
    return located


def _dealt_at_random(name: str, n_splits: int, inputs: Inputs, seed: int) -> NumberedFolds:
    n_rows = len(inputs.train)
    if n_splits > n_rows:
        raise ValueError(
            f"cv={name!r} has {n_splits} folds but there are only "
            f"{n_rows} training rows. Use fewer folds, or cv=None."
        )
    shuffled = np.random.default_rng(seed).permutation(_training_order(inputs))
    fold_of_row = np.empty(n_rows, dtype=int)
    fold_of_row[shuffled] = np.arange(n_rows) % n_splits
    return NumberedFolds(fold_of_row)


def _training_order(inputs: Inputs) -> Array:
    if len(inputs.train) == len(inputs):
        return inputs.order
    response = inputs.response[inputs.train]
    points = inputs.sites.points[inputs.train] if inputs.sites else response[:, None]
    return canonical_order(points, response)


def _split(splitter: Any, inputs: Inputs) -> list[Fold]:
    rows = inputs.train
    # Spatial splitters from other packages take coordinates as X; others need only rows.
    columns = inputs.sites.values[:, :2] if inputs.sites else inputs.designs[0].matrix
    X = columns[rows]
    y = inputs.response[rows]
    groups = None if inputs.groups is None else inputs.groups[rows]
    count = splitter.get_n_splits(X, y, groups)
    check_memory(count * len(inputs) / 8, f"Listing {count:,} folds", "Use fewer.")
    folds = []
    for train, test in splitter.split(X, y, groups):
        is_training = np.zeros(len(inputs), dtype=bool)
        is_training[rows[train]] = True
        if not is_training.any() or is_training[rows[test]].any():
            raise ValueError("a fold has no training rows, or tests on some of them.")
        if len(rows[test]):
            folds.append(Fold(train=is_training, test=rows[test]))
    if not folds:
        raise ValueError("it gave no folds.")
    return folds
