"""Hand the sites of each fit's rows to the spatial splitters by which a model tunes itself."""

import copy
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from spatialcp._inputs.inputs import Inputs
from spatialcp._linalg.operators import densified
from spatialcp._models.nesting import nested, parameters, parts, substituted
from spatialcp._typing import Array
from spatialcp.cv._splitters import SiteSplitter, bound


def site_splitters(estimator: Any) -> list[SiteSplitter]:
    return [value for value in nested(estimator) if isinstance(value, SiteSplitter)]


def with_call_sites(estimator: Any, inputs: Inputs, name: str) -> Any:
    """With splitters that hold the sites of all the call's rows."""
    paths = {id(value): path for path, value in parameters(estimator).items()}
    replacements = {}
    for splitter in site_splitters(estimator):
        path = paths.get(id(splitter), "a splitter in the grid")
        replacements[id(splitter)] = bound(splitter, inputs, f"{path} of model {name!r}")
    return substituted(estimator, replacements) if replacements else estimator


def with_fit_sites(estimator: Any, rows: Array, X: Any, y: Array) -> Any:
    """The same, for a fit to `X` and `y`, which are of `rows`. It changes `estimator`."""
    for splitter in site_splitters(estimator):
        splitter.coords = splitter.coords[rows]
    inner = _inner_splitters(estimator)
    if not inner:
        return estimator
    for part in parts(estimator):
        # Otherwise a search would drop a candidate whose rows were not found, and carry on.
        if "error_score" in part.get_params(deep=False):
            part.set_params(error_score="raise")
    return substituted(estimator, {id(each): InnerSplitter(each, X, y) for each in inner})


def _inner_splitters(estimator: Any) -> list[SiteSplitter]:
    """Those inside something that has folds of its own, and so shows them only some rows."""
    found = []
    for part in parts(estimator):
        settings = part.get_params(deep=False)
        if "cv" in settings:
            found += site_splitters([value for name, value in settings.items() if name != "cv"])
    return found


class InnerSplitter:
    """Splits some of a fit's rows by their sites. It is not told which, so it recognises them."""

    def __init__(self, splitter: Any, X: Any, y: Array) -> None:
        self._splitter = splitter
        self._features = _row_keys(X)
        self._response = np.ravel(y).tolist()

    def __repr__(self) -> str:
        return repr(self._splitter)

    def __deepcopy__(self, memo: dict[int, Any]) -> "InnerSplitter":
        return self  # it never changes, and a search copies it for every fit

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        return self._for_rows(X, y).split(X, y, groups)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        splitter = self._splitter if X is None else self._for_rows(X, y)
        return int(splitter.get_n_splits(X, y, groups))

    def _for_rows(self, X: Any, y: Any) -> Any:
        splitter = copy.deepcopy(self._splitter)
        splitter.coords = splitter.coords[self._rows(X, y)]
        return splitter

    def _rows(self, X: Any, y: Any) -> Array:
        features = _row_keys(X)
        response = [None] * len(features) if y is None else np.ravel(y).tolist()
        # Rows that are alike in both are one to the model, so either's site will do.
        known = list(zip(self._features, self._response, strict=True))
        rows = _positions(list(zip(features, response, strict=True)), known)
        # A step may have transformed one of the two. The other serves if it has no ties.
        if rows is None and _are_distinct(self._features):
            rows = _positions(features, self._features)
        if rows is None and _are_distinct(self._response):
            rows = _positions(response, self._response)
        if rows is None and len(features) == len(known):  # none were held out
            rows = np.arange(len(known))
        if rows is None:
            raise ValueError(
                f"{self._splitter!r} lies inside another search, and cannot tell which rows it was "
                "given, since a step has transformed them. Move that step inside the model that "
                "has this splitter, or let tune() make the outer search"
            )
        return rows


def _row_keys(X: Any) -> list[bytes]:
    return [row.tobytes() for row in np.asarray(densified(X), dtype=float)]


def _are_distinct(keys: Sequence[Hashable]) -> bool:
    return len(set(keys)) == len(keys)


def _positions(keys: Sequence[Hashable], known: Sequence[Hashable]) -> Array | None:
    """Of each key among the `known`, where equal ones take turns. None if any is missing."""
    places = defaultdict(list)
    for position, key in enumerate(known):
        places[key].append(position)
    turns: Counter[Hashable] = Counter()
    positions = []
    for key in keys:
        if key not in places:
            return None
        equals = places[key]
        positions.append(equals[turns[key] % len(equals)])
        turns[key] += 1
    return np.array(positions)
