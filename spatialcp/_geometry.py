"""Site layouts, measured in ways that ignore row order, units and origin."""

import numpy as np
from scipy.spatial import KDTree

from spatialcp._typing import Array

EARTH_RADIUS_KM = 6371.0088
_MANY_POINTS = 1_000  # fewer sort at once anyway
_PER_CLUSTER = 25  # rows: enough to give each of them several close pairs


def lonlat_to_xyz(lonlat: Array) -> Array:
    """Points in km whose distances are chords.

    A Matérn of great-circle distance is not positive definite; one of chords is.
    """
    lon = np.radians((lonlat[:, 0] + 180) % 360 - 180)
    lat = np.radians(lonlat[:, 1])
    return EARTH_RADIUS_KM * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def east_and_north(xyz: Array) -> Array:
    """As two columns, at the centre of points on the sphere."""
    x, y, z = xyz.mean(axis=0)
    lon = np.arctan2(y, x)
    lat = np.arctan2(z, np.hypot(x, y))
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return np.column_stack([[-np.sin(lon), np.cos(lon), 0.0], north])


def site_numbers(points: Array) -> Array:
    """For each row, the rank of its point among the distinct ones."""
    order = np.lexsort(points.T[::-1])
    numbers = np.empty(len(points), dtype=np.intp)
    is_new = np.diff(points[order], axis=0).any(axis=1)
    numbers[order] = np.concatenate([[0], is_new.cumsum()])
    return numbers


def extent(points: Array) -> float:
    """Diameter of the smallest ball about the centroid that holds every site."""
    return 2 * float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def snapped(points: Array) -> Array:
    """Unit-free points, rounded so that ties on a grid break alike in any units."""
    return np.round((points - points.mean(axis=0)) / (extent(points) or 1.0), 8)


def canonical_order(points: Array, tie_break: Array | None = None) -> Array:
    """Row positions in an order that depends on the sites alone.

    Distance from the centre comes first, because rotations leave it unchanged.
    """
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1)
    radius = np.round(radius / (radius.max() or 1.0), 6)
    axes = snapped(points).T
    if len(points) > _MANY_POINTS and points.shape[1]:
        # The two leading keys fit in one number, which sorts far faster, and seldom tie.
        packed = np.rint(radius * 1e6) * 2e8 + np.rint(axes[0] * 1e8)
        order = packed.argsort()
        if np.diff(packed[order]).all():
            return order
    keys = [radius, *axes]
    if tie_break is not None:
        keys.append(tie_break)
    return np.lexsort(keys[::-1])  # which sorts by its last key first


def shuffled_order(points: Array, tie_break: Array | None = None, seed: int = 0) -> Array:
    """A random order of the rows that is the same however they were sorted."""
    return np.random.default_rng(seed).permutation(canonical_order(points, tie_break))


def neighbour_distances(points: Array) -> Array:
    """Distance from each distinct site to the nearest other one."""
    sites = np.unique(points, axis=0)
    distances, _ = KDTree(sites).query(sites, k=2)
    return np.asarray(distances)[:, 1]  # the nearest is the site itself


def informative_subset(points: Array, size: int) -> Array:
    """Sorted positions of at most `size` rows that show both short and long lags.

    Thinning alone would lose the close pairs that determine the nugget, so two
    thirds of the rows come in compact clusters.
    """
    n = len(points)
    if n <= size:
        return np.arange(n)
    order = shuffled_order(points)
    shuffled = snapped(points)[order]
    centres = shuffled[: 2 * size // (3 * _PER_CLUSTER)]
    _, clusters = KDTree(shuffled).query(centres, k=_PER_CLUSTER)
    clustered = np.unique(clusters)
    scattered = np.setdiff1d(np.arange(n), clustered)[: size - len(clustered)]
    return np.sort(order[np.concatenate([clustered, scattered])])
