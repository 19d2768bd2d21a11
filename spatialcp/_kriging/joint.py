"""How kriging's errors at several places go together: summed over an area, or simulated."""

import numpy as np

from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import LEAST_NUGGET
from spatialcp._covariance.solvers import MOST_DENSE_ROWS, solver_of
from spatialcp._geometry import site_numbers
from spatialcp._kriging.conditioned import MOST_SITES, Conditioned
from spatialcp._kriging.kriging import Kriging
from spatialcp._typing import Array

_SUMMED = 40  # points whose covariances with all the rest are held at once


def shared_variance(rows: Conditioned, design: Array, points: Array, sds: Array) -> float:
    """The covariances of kriging's errors, of these `sds`, summed over pairs of places."""
    tiles = rows.tiles
    covariances = rows.kriging.covariances
    # Kriged singly, places have errors that are correlated alike, and rest on fewer nodes.
    covers = tiles.around if len(rows.sites.points) > MOST_SITES else tiles.over
    placed = rows.kriging.placed(points)
    kriged = rows.tiled(design, placed, covers=covers)
    variances = kriged.of_field + kriged.of_trend
    factors = sds / np.sqrt(variances + 1e-300)
    factors[variances <= LEAST_NUGGET * rows.sites.nuggets.mean()] = 0
    on_nodes = np.zeros(len(tiles.points))
    for tile, places, shares in covers(placed):
        towards = covariances(tile.points, placed[places])
        on_nodes[tile.nodes] += tile.solve(towards @ (shares * factors[places]))
    used = np.flatnonzero(on_nodes)
    # The field's part of the error is one weighted sum, over the places and the nodes.
    both = np.vstack([placed, tiles.points[used]])
    weights = np.r_[factors, -on_nodes[used]]
    total = on_nodes**2 @ tiles.nuggets
    for start in range(0, len(both), _SUMMED):
        part = slice(start, start + _SUMMED)
        total += weights[part] @ covariances(both[part], both) @ weights
    unmet = factors @ rows.kriging.trend.basis(design) - on_nodes[used] @ rows.basis_at(used)
    return float(total + np.sum((unmet @ rows.effects.root) ** 2) - factors**2 @ variances)


def simulated_errors(
    rows: Conditioned, design: Array, points: Array, count: int, rng: np.random.Generator
) -> Array:
    """A column for each draw. Added to kriging's mean, they are conditional simulations.

    A field is drawn at the sites and places together, and kriged from its own noisy sites.
    """
    sites = rows.sites
    placed = rows.kriging.placed(points)
    fields = _fields(rows.kriging, np.vstack([sites.points, placed]), count, rng)
    at_sites, errors = np.split(fields, [len(sites.points)])
    at_sites += np.sqrt(sites.nuggets)[:, None] * rng.standard_normal(at_sites.shape)
    at_nodes = rows.tiles.at_nodes(at_sites)
    root = rows.effects.root
    effects = root @ rng.standard_normal((root.shape[1], count))
    errors += rows.kriging.trend.basis(design) @ effects
    for tile, places, shares in rows.tiles.over(placed):
        seen = at_nodes[tile.nodes] + rows.basis_at(tile.nodes) @ effects
        towards = rows.kriging.covariances(placed[places], tile.points)
        errors[places] -= shares[:, None] * (towards @ tile.solve(seen))
    return errors


def _fields(kriging: Kriging, points: Array, count: int, rng: np.random.Generator) -> Array:
    """Points that coincide share their values."""
    numbers = site_numbers(points)
    distinct = np.empty((numbers.max() + 1, points.shape[1]))
    distinct[numbers] = points
    parameters = kriging.parameters | {"nugget": 0.0}
    layout = Layout(distinct, nugget_shape=np.ones(len(distinct)))
    solver = solver_of(layout, dense=len(distinct) <= MOST_DENSE_ROWS, like=parameters)
    white = rng.standard_normal((len(distinct), count))
    return np.asarray(solver.at(parameters).colour(white)[numbers])
