"""Turn the `cv` argument into folds of a survey's training rows."""

import copy
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._checks import check_choice, check_count, check_memory, seeded_splitter
from spatialcp._covariance.matern import Matern
from spatialcp._geometry import canonical_order
from spatialcp._inputs.inputs import Inputs
from spatialcp._notices import Notices, counted
from spatialcp._typing import Array
from spatialcp.cv import KNNDM, BufferedLeaveOneOut, SpatialKFold
from spatialcp.cv._buffered import check_buffered_size
from spatialcp.cv._splitters import SiteSplitter, bound

DEFAULT_CV = ("kfold", "spatial")
UNREPORTED = "folds for the map"
_MOST_SURVEY_FOLDS = 20  # each then trains on 95% of the surveys
_RESERVED = ("split", "gencp", "training", "replicate", "mse", "se", "diff", "diff_se")


class Fold(NamedTuple):
    """A mask of the training rows, and the positions of the test rows."""

    train: Array
    test: Array


Folds = dict[str, list[Fold]]  # by scheme


@dataclass(frozen=True)
class _RandomFolds:
    n_splits: int = 5


class _SurveyFolds:
    """Stands for `survey_folds` among the splitters."""


def survey_folds(inputs: Inputs) -> list[Fold]:
    """Leave out each survey in turn, or several at a time if there are many."""
    if inputs.measured is None:
        raise ValueError("cv='survey' leaves out whole surveys, but survey=None. Name that column.")
    labels = np.full(len(inputs), -1)
    labels[inputs.train] = inputs.measured.surveys[inputs.train] % _MOST_SURVEY_FOLDS
    folds = [
        Fold((labels >= 0) & (labels != k), np.flatnonzero(labels == k))
        for k in np.unique(labels[inputs.train])
    ]
    return folds if len(folds) > 1 else []


@dataclass(frozen=True)
class _Labelled:
    """Folds by label, as in scikit-learn's PredefinedSplit: -1 is never tested."""

    labels: Array

    def get_n_splits(self, *data: Any) -> int:
        return len(np.unique(self.labels))

    def split(self, *data: Any) -> Iterator[tuple[Array, Array]]:
        for fold in np.unique(self.labels[self.labels >= 0]):
            yield self.labels != fold, self.labels == fold


def _fold_numbers(given: Any, inputs: Inputs) -> Array:
    labels = inputs.table.vector(given, "cv").iloc[inputs.kept].astype(object)
    if labels.map(type).eq(str).any():
        labels = labels.map(lambda v: v.strip() or None if isinstance(v, str) else v)
    numbers, distinct = pd.factorize(labels, sort=True)
    faults = {
        f"has no fold for {counted((numbers < 0).sum(), 'row')}": (numbers < 0).any(),
        "has one fold": len(distinct) < 2,
        "holds fractions": sum(isinstance(v, float) and v % 1 > 0 for v in distinct)
        > len(labels) / 2,
    }
    for fault in filter(faults.get, faults):
        raise ValueError(
            f"cv={labels.name!r} {fault}. Give every row the label of one of several folds."
        )
    return np.asarray(numbers)


_NAMED = {
    "kfold": _RandomFolds,
    "survey": _SurveyFolds,
    "spatial": SpatialKFold,
    "buffered": BufferedLeaveOneOut,
    "knndm": KNNDM,
}


class Schemes:
    """Folds are made at once, so that bad ones fail early, unless they need the range."""

    def __init__(self, cv: Any, inputs: Inputs, seed: int) -> None:
        self._inputs = inputs
        self._seed = seed
        named = [word for word in _words(cv) if word in _NAMED and word != "survey"]
        self._hidden_columns = [k for k in named if cv is not DEFAULT_CV and inputs.table.find(k)]
        if cv is DEFAULT_CV and inputs.sites is None:
            cv = "kfold"
        elif cv is DEFAULT_CV and inputs.measured:
            cv = ("survey", *DEFAULT_CV)
        self._splitters = _named_splitters(cv, inputs)
        is_spatial = "spatial" in _words(_listed(cv))
        if is_spatial and inputs.sites and (inputs.sites.has_third or inputs.measured):
            count = inputs.sites.subset(inputs.train).count
            self._splitters["spatial"] = SpatialKFold(count if 1 < count < 5 else 5)
        self.names = list(self._splitters)
        self._folds = {}
        for name, splitter in self._splitters.items():
            if isinstance(splitter, BufferedLeaveOneOut):
                check_buffered_size(len(inputs.train))
                if splitter.buffer is None:
                    continue
            self._folds[name] = self._split(name, splitter)

    def folds(self, matern: Matern | None) -> Folds:
        for name, splitter in self._splitters.items():
            if name not in self._folds:
                if matern is None:
                    raise ValueError(
                        f"cv={name!r} takes its buffer from the Matérn's range, but cov is "
                        "a matrix. Pass cv=BufferedLeaveOneOut(buffer=...)."
                    )
                buffered = copy.copy(splitter)
                buffered.buffer = matern.range
                self._folds[name] = self._split(name, buffered)
        return {name: self._folds[name] for name in self._splitters if self._folds[name]}

    def _split(self, name: str, splitter: Any) -> list[Fold]:
        inputs = self._inputs
        rows = self._inputs.train
        if isinstance(splitter, _SurveyFolds):
            return survey_folds(inputs)
        groups = None if inputs.groups is None else inputs.groups[rows]
        # Spatial splitters from other packages take coordinates as X; others need only rows.
        X = (inputs.sites.values[:, :2] if inputs.sites else inputs.designs[0].matrix)[rows]
        splitter = self._prepared(name, splitter)
        arguments = X, inputs.response[rows], groups
        folds = []
        try:
            count = splitter.get_n_splits(*arguments)
            check_memory(count * len(inputs) / 8, f"Listing {count:,} folds", "Use fewer.")
            for train, test in splitter.split(*arguments):
                mask = np.zeros(len(inputs), dtype=bool)
                mask[rows[train]] = True
                if not mask.any() or mask[rows[test]].any():
                    raise ValueError("a fold has no training rows, or tests on some of them.")
                if len(rows[test]):
                    folds.append(Fold(mask, rows[test]))
            if not folds:
                raise ValueError("it gave no folds.")
        except (ValueError, IndexError) as error:
            raise ValueError(f"cv={name!r} could not split {len(rows):,} rows: {error}") from error
        return folds

    def _prepared(self, name: str, splitter: Any) -> Any:
        """A copy that splits the complete training rows."""
        inputs = self._inputs
        rows = self._inputs.train
        if isinstance(splitter, _RandomFolds):
            if splitter.n_splits > len(rows):
                raise ValueError(
                    f"cv={name!r} has {splitter.n_splits} folds but there are only "
                    f"{len(rows)} training rows. Use fewer folds, or cv=None."
                )
            order = inputs.order if len(rows) == len(inputs) else None
            if order is None:
                response = inputs.response[rows]
                points = inputs.sites.points[rows] if inputs.sites else response[:, None]
                order = canonical_order(points, response)
            labels = np.empty(len(rows), dtype=int)
            shuffled = np.random.default_rng(self._seed).permutation(order)
            labels[shuffled] = np.arange(len(rows)) % splitter.n_splits
            return _Labelled(labels)
        if hasattr(splitter, "test_fold"):
            labels = inputs.table.aligned(splitter.test_fold, f"cv={name!r}")
            return _Labelled(labels[inputs.kept[rows]])
        splitter = seeded_splitter(splitter, self._seed)
        if isinstance(splitter, SiteSplitter):
            splitter = bound(splitter, inputs, f"cv={name!r}")
            splitter.coords = splitter.coords[rows]
        return splitter

    def random(self) -> tuple[str, list[Fold]]:
        """A scheme of random folds: the call's own, or else one that is not reported."""
        for name, splitter in self._splitters.items():
            if isinstance(splitter, _RandomFolds):
                return name, self._folds[name]
        return UNREPORTED, self._split("kfold", _RandomFolds(min(5, len(self._inputs.train))))

    def warn_of_idle_arguments(self, why_no_map: str | None, notices: Notices) -> None:
        splitters = self._splitters.values()
        if not why_no_map and (taken := {"map", "map_se"} & set(self._splitters)):
            raise ValueError(
                f"cv uses the name {taken.pop()!r}, which the map's error has. Give it another."
            )
        for name in self._hidden_columns:
            notices.warn(
                f"cv={name!r} means the built-in scheme, not the column of that name. For the "
                f"column's folds, give cv=data[{name!r}]."
            )
        if self._inputs.predict_at is not None and why_no_map:
            message = f"The map's error was not estimated: {why_no_map}."
            if any(isinstance(splitter, KNNDM) for splitter in splitters):
                notices.note(message)
            else:
                notices.warn(
                    f"{message} So predict_at has no effect. Give it the formula's columns, or "
                    "add 'knndm' to cv."
                )
        ours = SiteSplitter | _Labelled | _RandomFolds | _SurveyFolds
        if self._inputs.groups is not None and all(isinstance(s, ours) for s in splitters):
            notices.warn(
                "groups has no effect on these CV schemes. To hold out whole groups, add a "
                "splitter such as GroupKFold() to cv."
            )


def _listed(cv: Any) -> list[Any]:
    return list(cv) if isinstance(cv, list | tuple) else [cv]


def _words(cv: Any) -> list[str]:
    given = cv.values() if isinstance(cv, Mapping) else _listed(cv)
    return [scheme for scheme in given if isinstance(scheme, str)]


def fold_columns(cv: Any) -> tuple[str, ...]:
    return tuple(word for word in _words(cv) if word not in _NAMED)


def _is_vector(scheme: Any) -> bool:
    return not hasattr(scheme, "get_n_splits") and len(getattr(scheme, "shape", ())) == 1


def _default_name(scheme: Any) -> str:
    if isinstance(scheme, numbers.Integral):
        return "kfold"
    if _is_vector(scheme):
        return str(getattr(scheme, "name", None) or "given")
    return scheme if isinstance(scheme, str) else type(scheme).__name__


def _named_splitters(cv: Any, inputs: Inputs) -> dict[str, Any]:
    if cv is None or cv is False:
        return {}
    if isinstance(cv, Mapping):
        pairs = [(str(name), scheme) for name, scheme in cv.items()]
    else:
        pairs = [(_default_name(scheme), scheme) for scheme in _listed(cv)]
    splitters = {}
    for name, scheme in pairs:
        is_other_name = isinstance(scheme, str) and scheme not in _NAMED
        if (is_other_name and inputs.table.find(scheme) is not None) or _is_vector(scheme):
            scheme = _Labelled(_fold_numbers(scheme, inputs)[inputs.train])
        elif isinstance(scheme, str):
            scheme = _NAMED[check_choice("cv", scheme, _NAMED)]()
        elif isinstance(scheme, numbers.Integral):
            scheme = _RandomFolds(check_count("cv", scheme, 2))
        elif not (hasattr(scheme, "split") and hasattr(scheme, "get_n_splits")):
            raise TypeError(
                f"cv holds a {type(scheme).__name__}, which is not a splitter. Give "
                f"{', '.join(map(repr, _NAMED))} or a scikit-learn splitter."
            )
        if name in splitters or name in _RESERVED:
            raise ValueError(
                f"cv uses the name {name!r}, which is taken. Name the schemes in a dict, as "
                "in cv={'few': KFold(3), 'many': KFold(10)}."
            )
        splitters[name] = scheme
    return splitters
