"""Plots that check the covariance."""

from itertools import cycle

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialcp._covariance.matern import Matern
from spatialcp._fitting.variogram_table import THIRD
from spatialcp._plots import canvas
from spatialcp._plots.canvas import COLOURS, DASHES, GREY, MARKERS, Axes, Figure
from spatialcp._sites.sites import Sites
from spatialcp._typing import Array

_IF_RIGHT = "If the covariance is right"
_ROWS_A_GROUP = 30  # which give a standard deviation to about an eighth
_MOST_GROUPS = 12


def variogram(
    table: pd.DataFrame, sites: Sites, matern: Matern | None, is_of_changes: bool, ax: Axes | None
) -> Figure:
    is_third = table["direction"] == THIRD
    if is_third.any() and not is_third.all():
        raise ValueError(
            f"directions holds {THIRD!r} and angles, whose distances are in different units. "
            "Plot them one after the other."
        )
    ax = canvas.axes(ax, height=4.4)
    styles = zip(cycle(COLOURS), cycle(MARKERS), cycle(DASHES))
    for direction, bins in table.groupby("direction", sort=False):
        colour, marker, dash = next(styles)
        is_angle = not isinstance(direction, str)
        ax.scatter(
            bins["distance"].to_numpy(),
            bins["semivariance"],
            s=12 + 50 * bins["pairs"] / table["pairs"].max(),
            c=colour,
            marker=marker,
            label=f"{direction:g}° from north" if is_angle else "Data (area shows pairs)",
            zorder=3,
        )
        if matern:
            is_plain = matern.ratio == 1 and direction != THIRD and not is_of_changes
            _draw_matern(ax, bins, matern if is_plain else None, colour=colour, dash=dash)
    if matern:
        ax.axhline(matern.nugget, color=GREY, linestyle=":", label="Nugget")
    ax.set(xlim=(0, None), ylim=(0, ax.get_ylim()[1]))
    canvas.legend_below(ax)
    subject = "differences between surveys" if is_of_changes else "residuals"
    return canvas.finish(
        ax,
        x=_distance_label(sites, is_third.any()),
        y="Semivariance",
        title=f"Variogram of the {subject}",
    )


def _draw_matern(
    ax: Axes, bins: pd.DataFrame, matern: Matern | None, *, colour: str, dash: str
) -> None:
    """The `matern` as a smooth curve, or else the bins' expected values; and their band."""
    is_first = len(ax.lines) == 0
    distances = bins["distance"].to_numpy()
    curve = bins["model"].to_numpy()
    if matern:
        distances = np.linspace(0, distances[-1], 200)
        curve = matern.semivariance(distances)
    ax.plot(distances, curve, dash, color=colour, label="Matérn" if is_first else "")
    ax.fill_between(
        bins["distance"],
        bins["lower"],
        bins["upper"],
        color=colour,
        alpha=0.15,
        linewidth=0,
        label="95% of its surveys" if is_first else "",
    )


def _distance_label(sites: Sites, is_along_third: bool) -> str:
    if is_along_third:
        return f"Separation in {sites.third_label} within a site"
    label = "Distance (km)" if sites.lonlat else "Distance"
    if sites.has_third:
        label += f", counting {sites.names[-1]} by its range"
    return label


def quantiles(white: Array, ax: Axes | None) -> Figure:
    ax = canvas.axes(ax)
    white = np.sort(white[~np.isnan(white)])
    normal = ndtri((np.arange(len(white)) + 0.5) / len(white))
    are_many = len(white) > canvas.MOST_VECTOR_POINTS
    ax.plot(normal, white, "o", color=COLOURS[0], markersize=3, rasterized=are_many)
    ends = normal[[0, -1]]
    ax.plot(ends, ends, "--", color=GREY, label=_IF_RIGHT)
    canvas.legend_below(ax)
    return canvas.finish(ax, x="Normal quantile", y="Whitened noise", title="Normal Q-Q plot")


def noise_against(fitted: Array, white: Array, name: str, ax: Axes | None) -> Figure:
    ax = canvas.axes(ax, height=4.4)
    known = np.flatnonzero(~np.isnan(white))
    rows = known[canvas.thinned(len(known))]
    ax.plot(
        fitted[rows],
        white[rows],
        "o",
        color=COLOURS[0],
        markersize=3,
        alpha=0.6,
        rasterized=len(rows) > canvas.MOST_VECTOR_POINTS,
    )
    n_groups = int(np.clip(len(known) // _ROWS_A_GROUP, 2, _MOST_GROUPS))
    groups = np.array_split(known[np.argsort(fitted[known])], n_groups)
    centres = [fitted[group].mean() for group in groups]
    sds = np.sqrt([np.mean(white[group] ** 2) for group in groups])
    for multiple in (2, -2):
        is_named = multiple > 0
        label = "Two standard deviations, as seen" if is_named else ""
        ax.plot(centres, multiple * sds, "s-", color=COLOURS[1], markersize=4, label=label)
        ax.axhline(multiple, color=GREY, linestyle="--", label=_IF_RIGHT if is_named else "")
    canvas.legend_below(ax)
    return canvas.finish(
        ax, x=f"Fitted trend of {name}", y="Whitened noise", title="Noise against the fitted values"
    )
