"""The splitters: k-means folds, buffered leave-one-out, and nearest-neighbour distance matching."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import vq
from scipy.spatial import KDTree

from spatialcp._checks import check_count, check_number, generator, resolve_seed
from spatialcp._covariance import Layout
from spatialcp._fitting import MOST_DENSE_ROWS, Options, fit_reml, survey_sample
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._inputs import Inputs, Sites, Table, coordinate_columns, read_sites, sites_from
from spatialcp._inputs.new_rows import near_places
from spatialcp._storage import public
from spatialcp._typing import Array

MOST_BUFFERED_ROWS = 20_000  # each takes a fit, and a mask of all the rows
_MOST_CLUSTERED_ROWS = 20_000  # more do not move a few centres
_CANDIDATES = 100  # clusterings tried, as in the reference
_MOST_LINKED = 3_000  # Ward's method takes memory in the square of this
_MOST_QUERIED = 20_000  # distances, which fix their distribution to within 1%


class SiteSplitter:
    coords: Any
    lonlat: bool | None

    def _sites(self, X: Any) -> Sites:
        name = type(self).__name__
        if self.coords is None:
            raise ValueError(
                f"{name} has coords=None. Outside gencp, give it the sites: an array with "
                "a row for each row of X, or the names of columns of X."
            )
        named = bool(coordinate_columns(self.coords))
        if not named and X is not None and np.shape(self.coords)[:1] not in [(), np.shape(X)[:1]]:
            raise ValueError(
                f"{name} has coords for {len(self.coords):,} rows but X has "
                f"{np.shape(X)[0]:,}. To split subsets, name columns of X as coords."
            )
        if named or isinstance(X, pd.DataFrame):
            sites = read_sites(self.coords, Table(X, "X"), self.lonlat)
        else:
            sites = sites_from(self.coords, self.lonlat, "coords")
        assert sites is not None
        if np.isnan(sites.values).any():
            raise ValueError(f"{name} has missing coords. Remove those rows first.")
        return sites

    def _bind(self, sites: Sites, inputs: Inputs) -> None:
        self.coords, self.lonlat = sites.values, sites.lonlat


def bound(splitter: SiteSplitter, inputs: Inputs, purpose: str) -> SiteSplitter:
    """A copy whose coords are an array of the complete rows: its own sites, or else the call's."""
    copied, names = copy.copy(splitter), coordinate_columns(splitter.coords)
    if splitter.coords is None or (inputs.sites and set(names) == set(inputs.sites.names)):
        copied._bind(inputs.needed_sites(purpose), inputs)
    elif own := read_sites(splitter.coords, inputs.table, splitter.lonlat):
        copied._bind(own.subset(inputs.kept), inputs)
    return copied


def _clustered(sites: Sites, n_splits: int) -> Array:
    """A site's rows stay together, unless there are too few sites to fill the folds."""
    return sites.points if sites.has_third and sites.count < n_splits else sites.horizontal


class PartitionSplitter(SiteSplitter):
    n_splits: int

    def _labels(self, sites: Sites, n_splits: int) -> Array:
        raise NotImplementedError

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of each fold's training and test rows."""
        sites, n_splits = self._sites(X), check_count("n_splits", self.n_splits, 2)
        points = _clustered(sites, n_splits)
        sample = snapped(points)[shuffled_order(points)[:_MOST_CLUSTERED_ROWS]]
        distinct = len(np.unique(sample, axis=0))
        if distinct < n_splits:
            raise ValueError(
                f"n_splits={n_splits} is more than the {distinct} distinct sites. Use "
                f"{type(self).__name__}(n_splits={max(distinct, 2)}), or cv='kfold'."
            )
        labels = self._labels(sites, n_splits)
        for fold in range(n_splits):
            yield np.flatnonzero(labels != fold), np.flatnonzero(labels == fold)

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

    n_splits: int = 5
    _: KW_ONLY
    coords: Any = field(default=None, repr=False)
    lonlat: bool | None = None
    random_state: Any = None

    def _labels(self, sites: Sites, n_splits: int) -> Array:
        points, rng = _clustered(sites, n_splits), generator(self.random_state)
        unit = snapped(points)
        sample = unit[shuffled_order(points)[:_MOST_CLUSTERED_ROWS]]
        trials: list[Array] = []
        while len(trials) < 8:
            with suppress(vq.ClusterError):  # a cluster emptied: start again
                found = vq.kmeans2(sample, n_splits, 30, minit="++", missing="raise", seed=rng)
                trials.append(found[0])
        best = min(trials, key=lambda centres: round((vq.vq(sample, centres)[1] ** 2).mean(), 8))
        return np.asarray(vq.vq(unit, best)[0])


def check_buffered_size(n: int) -> None:
    if n > MOST_BUFFERED_ROWS:
        raise ValueError(
            f"Buffered leave-one-out on {n:,} rows needs {n:,} fits, and {n**2 / 1e9:,.1f} "
            f"GB of memory to list their rows; the limit is {MOST_BUFFERED_ROWS:,} rows. "
            "Use cv='spatial' or cv='knndm' instead."
        )


@public
@dataclass(eq=False)
class BufferedLeaveOneOut(SiteSplitter):
    """Hold out one row at a time, and train on the rows beyond a buffer around it.

    Parameters
    ----------
    buffer : float, optional
        Rows at this distance or nearer are left out of training; in km for longitude
        and latitude. By default the range of the fitted Matérn: the call's own inside
        :func:`spatialcp.gencp`, and otherwise one fitted to X and y.
    coords, lonlat
        As in :class:`SpatialKFold`.

    Examples
    --------
    >>> from spatialcp.cv import BufferedLeaveOneOut
    >>> line = [0, 1, 2, 3, 4]
    >>> next(BufferedLeaveOneOut(1.5, coords=line).split(line))
    (array([2, 3, 4]), array([0]))
    """

    buffer: float | None = None
    _: KW_ONLY
    coords: Any = field(default=None, repr=False)
    lonlat: bool | None = None

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the training rows, and of the row held out."""
        sites = self._sites(X)
        is_one_borehole = sites.has_third and sites.count < 2
        points = sites.values[:, 2:] if is_one_borehole else sites.horizontal
        check_buffered_size(len(points))
        buffer = _fitted_range(points, X, y) if self.buffer is None else self.buffer
        buffer = check_number("buffer", buffer, allow_zero=True)
        reach = min(np.linalg.norm(points - point, axis=1).max() for point in points)
        if reach <= buffer * (1 + 1e-9):
            raise ValueError(
                f"buffer={buffer:.4g} leaves no training rows for some sites. Use "
                f"BufferedLeaveOneOut(buffer=...) with a buffer well below {reach:.4g}."
            )
        for row, point in enumerate(points):
            beyond = np.linalg.norm(points - point, axis=1) > buffer * (1 + 1e-9)
            yield np.flatnonzero(beyond), np.array([row])

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of rows."""
        return len(self._sites(X).values)


def _fitted_range(points: Array, X: Any, y: Any) -> float:
    try:
        columns = np.column_stack([y, X]).astype(float)
    except (TypeError, ValueError):
        columns = np.array(np.nan)
    if not np.isfinite(columns).all():
        raise ValueError(
            "buffer=None fits a range to X and y, so both must be complete and numeric. "
            "Pass them to split(), or give a buffer."
        )
    sample = survey_sample(Layout(points, np.ones(len(points))), columns[:, 0], columns[:, 1:], {})
    return fit_reml(sample, Options("auto", len(points) <= MOST_DENSE_ROWS)).matern.range


@public
@dataclass(eq=False)
class KNNDM(PartitionSplitter):
    """Folds as far from their training rows as the places to be predicted are.

    Sites are clustered at many scales, and each clustering is dealt into folds. The
    one kept has test-to-training distances closest, in Wasserstein distance, to those
    from `predict_at` to the sites. If the sites are no more clustered than that,
    the folds are random.

    Parameters
    ----------
    n_splits : int, default 5
    predict_at : array_like, DataFrame or geometries, optional
        The places where the model will predict: in the terms of `coords`, or geometries
        in any CRS. An area's outline is filled with a grid. Inside
        :func:`spatialcp.gencp` it defaults to that call's `predict_at`, or test rows.
    max_fold_share : float, default 0.5
        No fold may hold more of the rows than this (or than 1.5 / `n_splits`, if
        that is larger).
    coords, lonlat, random_state
        As in :class:`SpatialKFold`.

    References
    ----------
    Linnenbrink, Milà, Ludwig & Meyer (2024). kNNDM CV: k-fold nearest-neighbour
    distance matching cross-validation for map accuracy estimation. Geoscientific
    Model Development 17, 5897-5912.

    Examples
    --------
    >>> import numpy as np
    >>> from spatialcp.cv import KNNDM
    >>> rng = np.random.default_rng(0)
    >>> sites = rng.uniform(0, 10, (8, 2)).repeat(10, 0) + rng.normal(0, 0.1, (80, 2))
    >>> folds = KNNDM(4, coords=sites, predict_at=rng.uniform(0, 10, (500, 2)))
    >>> sum(len(test) for _, test in folds.split(sites))
    80
    """

    n_splits: int = 5
    _: KW_ONLY
    coords: Any = field(default=None, repr=False)
    predict_at: Any = field(default=None, repr=False)
    lonlat: bool | None = None
    max_fold_share: float = 0.5
    random_state: Any = None

    def _bind(self, sites: Sites, inputs: Inputs) -> None:
        super()._bind(sites, inputs)
        places = inputs.predict_at if self.predict_at is None else self.predict_at
        if places is not None:
            self.predict_at = near_places(places, sites).sites.values[:, :2]
        elif len(inputs.train) < len(inputs):
            self.predict_at = sites.values[inputs.test]

    def _labels(self, sites: Sites, n_splits: int) -> Array:
        from scipy import stats

        if self.predict_at is None:
            raise ValueError(
                "kNNDM needs the places to be predicted, but predict_at=None. Give their "
                "coordinates as predict_at=."
            )
        share = max(check_number("max_fold_share", self.max_fold_share, below=1), 1.5 / n_splits)
        seed = resolve_seed(self.random_state)
        points, site_of_row = sites.horizontal, np.arange(len(sites.values))
        if sites.has_third and sites.count >= n_splits:
            points, site_of_row = np.unique(points, axis=0, return_inverse=True)
        order = shuffled_order(points, seed=seed)
        points = points[order]
        tree = KDTree(points)
        wanted = tree.query(near_places(self.predict_at, sites).sites.horizontal)[0]
        within = np.asarray(tree.query(points[:_MOST_QUERIED], k=2)[0])[:, 1]
        candidates = [np.arange(len(points)) % n_splits]
        test = stats.ks_2samp(within, wanted, alternative="greater", method="asymp")
        if test.pvalue < 0.05 and sites.count >= n_splits:
            for clusters in _clusterings(points, n_splits):
                folds = _dealt(points, clusters, n_splits)
                sizes = np.bincount(folds, minlength=n_splits)
                if sizes.min() > 0 and sizes.max() <= share * len(points):
                    candidates.append(folds)
        labels = np.empty(len(points), dtype=int)
        misfits = [stats.wasserstein_distance(_gaps(points, folds), wanted) for folds in candidates]
        labels[order] = candidates[int(np.argmin(misfits))]
        return labels[site_of_row]


def _clusterings(points: Array, fewest: int) -> list[Array]:
    """Ward's clusters of rows in random order; many rows first join their nearest few."""
    from scipy.cluster import hierarchy

    unit = snapped(points)
    centres = unit[np.sort(np.unique(unit, axis=0, return_index=True)[1])[:_MOST_LINKED]]
    of_row = KDTree(centres).query(unit)[1]
    tree = hierarchy.linkage(centres, "ward")
    tries = _CANDIDATES if len(points) <= _MOST_QUERIED else _CANDIDATES // 10
    counts = np.unique(np.geomspace(fewest, len(centres), tries).round())
    return [hierarchy.fcluster(tree, count, "maxclust")[of_row] - 1 for count in counts]


def _dealt(points: Array, clusters: Array, n_splits: int) -> Array:
    """Large clusters get a fold each; the rest go round the others along the main axis."""
    centred = points - points.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    axis *= np.sign(centred[0] @ axis) or 1
    sums = np.column_stack([np.bincount(clusters, values) for values in centred.T])
    along = np.argsort(sums / np.bincount(clusters)[:, None] @ axis, kind="stable")
    is_large = np.bincount(clusters)[along] >= len(points) / n_splits
    fold_of_cluster = np.empty(len(along), dtype=int)
    large = int(is_large.sum())
    fold_of_cluster[along[is_large]] = np.arange(large)
    turns = np.arange(len(along) - large) % max(n_splits - large, 1)
    fold_of_cluster[along[~is_large]] = large + turns
    return fold_of_cluster[clusters]


def _gaps(points: Array, folds: Array) -> Array:
    """Distances from held-out rows to their nearest training row."""
    masks = (folds == fold for fold in np.unique(folds))
    return np.concatenate([KDTree(points[~k]).query(points[k][:_MOST_QUERIED])[0] for k in masks])
