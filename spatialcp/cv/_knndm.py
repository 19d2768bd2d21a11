"""Folds that lie as far from their training rows as a map's places do from the sites."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spatialcp._checks import check_number, resolve_seed
from spatialcp._geometry import shuffled_order, snapped
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.places import near_places
from spatialcp._sites.sites import Sites
from spatialcp._storage import public
from spatialcp._typing import Array
from spatialcp.cv._splitters import PartitionSplitter

_CANDIDATES = 100  # clusterings tried, as in the reference
_MOST_LINKED = 3_000  # Ward's method takes memory in the square of this
_MOST_QUERIED = 20_000  # distances, which fix their distribution to within 1%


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
        points = sites.horizontal
        site_of_row = np.arange(len(sites.values))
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
