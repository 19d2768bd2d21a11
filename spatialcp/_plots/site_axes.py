"""Axes on which sites or places are drawn to scale."""

import numpy as np

from spatialcp._geometry import site_numbers
from spatialcp._plots import canvas
from spatialcp._plots.canvas import Axes, Figure
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array


def site_positions(sites: Sites) -> tuple[Array, Array]:
    """Each row's site, and each site's two coordinates, with longitudes in one piece."""
    site_of_row = site_numbers(sites.horizontal)
    positions = np.zeros((sites.count, 2))
    positions[site_of_row, : len(sites.names)] = sites.values[:, :2]
    if sites.lonlat:
        eastward = positions[:, 0] % 360
        centred = (positions[:, 0] + 180) % 360 - 180
        positions[:, 0] = eastward if np.ptp(eastward) < np.ptp(centred) - 1e-6 else centred
    return site_of_row, positions


def site_axes(ax: Axes | None, sites: Sites, positions: Array) -> Axes:
    ax = canvas.axes(ax, height=4.8)
    if sites.lonlat:
        degree_east = np.cos(np.radians(positions[:, 1].mean()))  # in degrees north
        ax.set_aspect(1 / max(degree_east, 0.1), "datalim")
    elif len(sites.names) > 1:
        ax.set_aspect("equal", "datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="x", nbins=5)
    return ax


def finish_map(ax: Axes, sites: Sites, title: str) -> Figure:
    y = sites.names[1] if len(sites.names) > 1 else ""
    return canvas.finish(ax, x=sites.names[0], y=y, title=title)


def point_size(count: int) -> float:
    return float(np.clip(6000 / count, 1, 30))
