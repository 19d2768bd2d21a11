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
from spatialcp.cv._splitters import DEFAULT_N_SPLITS, PartitionSplitter

_CANDIDATES = 100  # clusterings tried, as in the reference
_MOST_LINKED = 3_000  # Ward's method takes memory in the square of this
_MOST_QUERIED = 20_000  # distances, which fix their distribution to within 1%
_SIGNIFICANCE = 0.05  # of the test for clustered sites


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

    n_splits: int = DEFAULT_N_SPLITS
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

    def _fold_of_row(self, sites: Sites, n_splits: int) -> Array:
        if self.predict_at is None:
            raise ValueError(
                "kNNDM needs the places to be predicted, but predict_at=None. Give their "
                "coordinates as predict_at=."
            )
        given_share = check_number("max_fold_share", self.max_fold_share, below=1)
        largest_share = max(given_share, 1.5 / n_splits)
        seed = resolve_seed(self.random_state)
        has_enough_sites = sites.count >= n_splits
        if sites.has_third and has_enough_sites:
            points, point_of_row = np.unique(sites.horizontal, axis=0, return_inverse=True)
        else:
            points = sites.horizontal
            point_of_row = np.arange(len(points))
        order = shuffled_order(points, seed=seed)
        shuffled = points[order]
        tree = KDTree(shuffled)
        wanted = _distances(tree, near_places(self.predict_at, sites).sites.horizontal)
        candidates = [np.arange(len(points)) % n_splits]
        if has_enough_sites and _are_clustered(tree, wanted):
            candidates += _clustered_folds(shuffled, n_splits, largest_share)
        fold_of_point = np.empty(len(points), dtype=int)
        fold_of_point[order] = _best_match(candidates, shuffled, wanted)
        return fold_of_point[point_of_row]


def _distances(tree: KDTree, points: Array) -> Array:
    distances, _ = tree.query(points)
    return np.asarray(distances)


def _are_clustered(tree: KDTree, wanted: Array) -> bool:
    """Whether the tree's points lie closer to each other than the `wanted` distances."""
    from scipy import stats

    two_nearest, _ = tree.query(tree.data[:_MOST_QUERIED], k=2)
    to_neighbour = two_nearest[:, 1]  # the nearest is the point itself
    test = stats.ks_2samp(to_neighbour, wanted, alternative="greater", method="asymp")
    return bool(test.pvalue < _SIGNIFICANCE)


def _clustered_folds(points: Array, n_splits: int, largest_share: float) -> list[Array]:
    """Each point's fold, for every clustering that leaves no fold empty or too large."""
    candidates = []
    for clusters in _clusterings(points, n_splits):
        folds = _dealt(points, clusters, n_splits)
        sizes = np.bincount(folds, minlength=n_splits)
        if sizes.min() > 0 and sizes.max() <= largest_share * len(points):
            candidates.append(folds)
    return candidates


def _clusterings(points: Array, fewest: int) -> list[Array]:
    """Ward's clusters of rows in random order; many rows first join their nearest few."""
    from scipy.cluster import hierarchy

    unit = snapped(points)
    _, first_rows = np.unique(unit, axis=0, return_index=True)
    centres = unit[np.sort(first_rows)[:_MOST_LINKED]]
    _, centre_of_row = KDTree(centres).query(unit)
    linkage = hierarchy.linkage(centres, "ward")
    tries = _CANDIDATES if len(points) <= _MOST_QUERIED else _CANDIDATES // 10
    counts = np.unique(np.geomspace(fewest, len(centres), tries).round())
    return [hierarchy.fcluster(linkage, count, "maxclust")[centre_of_row] - 1 for count in counts]


def _dealt(points: Array, clusters: Array, n_splits: int) -> Array:
    """Large clusters get a fold each; the rest go round the others along the main axis."""
    centred = points - points.mean(axis=0)
    sizes = np.bincount(clusters)
    sums = np.column_stack([np.bincount(clusters, weights=values) for values in centred.T])
    centroids = sums / sizes[:, None]
    along = np.argsort(centroids @ _main_axis(centred), kind="stable")
    is_large = sizes[along] >= len(points) / n_splits
    large = along[is_large]
    small = along[~is_large]
    n_shared_folds = max(n_splits - len(large), 1)
    fold_of_cluster = np.empty(len(along), dtype=int)
    fold_of_cluster[large] = np.arange(len(large))
    fold_of_cluster[small] = len(large) + np.arange(len(small)) % n_shared_folds
    return fold_of_cluster[clusters]


def _main_axis(centred: Array) -> Array:
    """It points to the first row's side, since an eigenvector's sign is arbitrary."""
    axis = np.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]
    return -axis if centred[0] @ axis < 0 else axis


def _best_match(candidates: list[Array], points: Array, wanted: Array) -> Array:
    from scipy import stats

    misfits = [stats.wasserstein_distance(_gaps(points, folds), wanted) for folds in candidates]
    return candidates[int(np.argmin(misfits))]


def _gaps(points: Array, folds: Array) -> Array:
    """Distances from held-out rows to their nearest training row."""
    gaps = []
    for fold in np.unique(folds):
        is_held_out = folds == fold
        training = KDTree(points[~is_held_out])
        gaps.append(_distances(training, points[is_held_out][:_MOST_QUERIED]))
    return np.concatenate(gaps)
