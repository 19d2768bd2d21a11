"""What the spatial splitters have in common, and the simplest of them: k-means folds."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import vq

from spatialcp._checks import check_count, generator
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._inputs.inputs import Inputs
from spatialcp._sites.reading import coordinate_columns, read_sites, sites_from
from spatialcp._sites.sites import Sites
from spatialcp._storage import public
from spatialcp._tables.table import Table
from spatialcp._typing import Array

DEFAULT_N_SPLITS = 5  # as in scikit-learn
_MOST_CLUSTERED_ROWS = 20_000  # more do not move a few centres
_KMEANS_STARTS = 8
_KMEANS_STEPS = 30


class SiteSplitter:
    """A splitter that needs the sites: its own `coords`, or those of a call."""

    coords: Any
    lonlat: bool | None

    def _sites(self, X: Any) -> Sites:
        name = type(self).__name__
        if self.coords is None:
            raise ValueError(
                f"{name} has coords=None. Outside gencp, give it the sites: an array with "
                "a row for each row of X, or the names of columns of X."
            )
        are_names = bool(coordinate_columns(self.coords))
        if not are_names and X is not None and _differ_in_rows(self.coords, X):
            raise ValueError(
                f"{name} has coords for {len(self.coords):,} rows but X has "
                f"{np.shape(X)[0]:,}. To split subsets, name columns of X as coords."
            )
        if are_names or isinstance(X, pd.DataFrame):
            sites = read_sites(self.coords, Table(X, "X"), self.lonlat)
        else:
            sites = sites_from(self.coords, self.lonlat, "coords")
        assert sites is not None
        if np.isnan(sites.values).any():
            raise ValueError(f"{name} has missing coords. Remove those rows first.")
        return sites

    def _bind(self, sites: Sites, inputs: Inputs) -> None:
        self.coords = sites.values
        self.lonlat = sites.lonlat


def _differ_in_rows(coords: Any, X: Any) -> bool:
    shape = np.shape(coords)
    return len(shape) > 0 and shape[:1] != np.shape(X)[:1]


def bound(splitter: SiteSplitter, inputs: Inputs, purpose: str) -> SiteSplitter:
    """A copy whose coords are an array of the complete rows: its own sites, or else the call's."""
    copied = copy.copy(splitter)
    names = coordinate_columns(splitter.coords)
    names_the_calls = inputs.sites is not None and set(names) == set(inputs.sites.names)
    if splitter.coords is None or names_the_calls:
        copied._bind(inputs.needed_sites(purpose), inputs)
        return copied
    own = read_sites(splitter.coords, inputs.table, splitter.lonlat)
    if own is not None:
        copied._bind(own.subset(inputs.kept), inputs)
    return copied


def _points_to_cluster(sites: Sites, n_splits: int) -> Array:
    """A site's rows stay together, unless there are too few sites to fill the folds."""
    return sites.points if sites.has_third and sites.count < n_splits else sites.horizontal


def _sample_rows(points: Array) -> Array:
    return shuffled_order(points)[:_MOST_CLUSTERED_ROWS]


class PartitionSplitter(SiteSplitter):
    """One that tests each row in just one fold, and trains on all the other rows."""

    n_splits: int

    def _fold_of_row(self, sites: Sites, n_splits: int) -> Array:
        raise NotImplementedError

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of each fold's training and test rows."""
        sites = self._sites(X)
        n_splits = check_count("n_splits", self.n_splits, 2)
        points = _points_to_cluster(sites, n_splits)
        sample = snapped(points)[_sample_rows(points)]
        n_distinct = len(np.unique(sample, axis=0))
        if n_distinct < n_splits:
            raise ValueError(
                f"n_splits={n_splits} is more than the {n_distinct} distinct sites. Use "
                f"{type(self).__name__}(n_splits={max(n_distinct, 2)}), or cv='kfold'."
            )
        fold_of_row = self._fold_of_row(sites, n_splits)
        for fold in range(n_splits):
            yield np.flatnonzero(fold_of_row != fold), np.flatnonzero(fold_of_row == fold)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits


@public
@dataclass(eq=False)
class SpatialKFold(PartitionSplitter):
    """Folds that are k-means clusters of the sites.

    It estimates the error in regions that were not surveyed. A third coordinate plays no
    part, so the rows of a core or a station stay in one fold.

    Parameters
    ----------
    n_splits : int, default 5
    coords : array_like of shape (n, d), geometries, or column names of X, optional
        The sites. Needed outside :func:`spatialcp.gencp`.
    lonlat : bool, optional
        Whether they are longitude and latitude; by default inferred from their names.
    random_state : int, Generator or RandomState, optional
        Seeds k-means.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.model_selection import cross_val_score
    >>> from spatialcp import cv, datasets
    >>> meuse = datasets.load_meuse()
    >>> folds = cv.SpatialKFold(4, coords=meuse[["x", "y"]], random_state=0)
    >>> len(cross_val_score(LinearRegression(), meuse[["dist"]], meuse.zinc, cv=folds))
    4
    """

    n_splits: int = DEFAULT_N_SPLITS
    _: KW_ONLY
    coords: Any = field(default=None, repr=False)
    lonlat: bool | None = None
    random_state: Any = None

    def _fold_of_row(self, sites: Sites, n_splits: int) -> Array:
        points = _points_to_cluster(sites, n_splits)
        unit = snapped(points)
        centres = _best_centres(unit[_sample_rows(points)], n_splits, generator(self.random_state))
        nearest, _ = vq.vq(unit, centres)
        return np.asarray(nearest)


def _best_centres(points: Array, count: int, rng: np.random.Generator) -> Array:
    def mean_square_distance(centres: Array) -> float:
        _, distances = vq.vq(points, centres)
        return round((distances**2).mean(), 8)  # so that ties break alike in any units

    candidates: list[Array] = []
    while len(candidates) < _KMEANS_STARTS:
        with suppress(vq.ClusterError):  # a cluster emptied: start again
            centres, _ = vq.kmeans2(
                points, count, iter=_KMEANS_STEPS, minit="++", missing="raise", seed=rng
            )
            candidates.append(centres)
    return min(candidates, key=mean_square_distance)
