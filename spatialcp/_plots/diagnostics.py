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


def variogram(
    table: pd.DataFrame, sites: Sites, matern: Matern | None, is_of_changes: bool, ax: Axes | None
) -> Figure:
    is_third = table["direction"] == THIRD
    if is_third.any() and not is_third.all():
        raise ValueError(
            f"directions holds {THIRD!r} and angles, whose distances are in different units. "
            "Plot them one after the other."
        )
    ax = canvas.axes(ax, 4.4)
    styles = zip(cycle(COLOURS), cycle(MARKERS), cycle(DASHES))
    for direction, part in table.groupby("direction", sort=False):
        colour, marker, dash = next(styles)
        is_angle = not isinstance(direction, str)
        lags = part["distance"].to_numpy()
        label = f"{direction:g}° from north" if is_angle else "Data (area shows pairs)"
        sizes = 12 + 50 * part["pairs"] / table["pairs"].max()
        ax.scatter(lags, part["semivariance"], sizes, colour, marker=marker, label=label, zorder=3)
        if matern:
            is_first = len(ax.lines) == 0
            curve = part["model"].to_numpy()
            if matern.ratio == 1 and direction != THIRD and not is_of_changes:
                lags = np.linspace(0, lags[-1], 200)
                curve = matern.semivariance(lags)
            ax.plot(lags, curve, dash, color=colour, label="Matérn" * is_first)
            band = part["distance"], part["lower"], part["upper"]
            label = "95% of its surveys" * is_first
            ax.fill_between(*band, color=colour, alpha=0.15, lw=0, label=label)
    if matern:
        ax.axhline(matern.nugget, color=GREY, linestyle=":", label="Nugget")
    ax.set(xlim=(0, None), ylim=(0, ax.get_ylim()[1]))
    canvas.legend_below(ax)
    distance = "Distance" + " (km)" * sites.lonlat
    if is_third.any():
        distance = f"Separation in {sites.third_label} within a site"
    elif sites.has_third:
        distance += f", counting {sites.names[-1]} by its range"
    subject = "differences between surveys" if is_of_changes else "residuals"
    return canvas.finish(ax, distance, "Semivariance", f"Variogram of the {subject}")


def quantiles(white: Array, ax: Axes | None) -> Figure:
    ax = canvas.axes(ax)
    white = np.sort(white[~np.isnan(white)])
    normal = ndtri((np.arange(len(white)) + 0.5) / len(white))
    ax.plot(normal, white, "o", c=COLOURS[0], ms=3, rasterized=len(white) > 5000)
    ax.plot(normal[[0, -1]], normal[[0, -1]], "--", color=GREY, label=_IF_RIGHT)
    canvas.legend_below(ax)
    return canvas.finish(ax, "Normal quantile", "Whitened noise", "Normal Q-Q plot")


def noise_against(fitted: Array, white: Array, name: str, ax: Axes | None) -> Figure:
    ax = canvas.axes(ax, 4.4)
    known = np.flatnonzero(~np.isnan(white))
    rows = np.random.default_rng(0).permutation(known)[: canvas.MOST_POINTS]
    are_many = len(rows) > 5000
    ax.plot(fitted[rows], white[rows], "o", c=COLOURS[0], ms=3, alpha=0.6, rasterized=are_many)
    groups = np.array_split(known[np.argsort(fitted[known])], int(np.clip(len(known) // 30, 2, 12)))
    centres = [fitted[group].mean() for group in groups]
    sds = np.sqrt([np.mean(white[group] ** 2) for group in groups])
    for sign, seen, right in ((2, "Two standard deviations, as seen", _IF_RIGHT), (-2, "", "")):
        ax.plot(centres, sign * sds, "s-", c=COLOURS[1], ms=4, label=seen)
        ax.axhline(sign, color=GREY, linestyle="--", label=right)
    canvas.legend_below(ax)
    title = "Noise against the fitted values"
    return canvas.finish(ax, f"Fitted trend of {name}", "Whitened noise", title)
