"""Plots that check the covariance."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialcp._fitting.checking import THIRD
from spatialcp._results.canvas import (
    COLOURS,
    DASHES,
    GREY,
    MARKERS,
    MOST_POINTS,
    axes,
    finish,
    legend_below,
)
from spatialcp._results.findings import Context
from spatialcp._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def variogram(table: pd.DataFrame, context: Context, ax: "Axes | None") -> "Figure":
    sites, matern, is_third = context.mapped_sites(), context.matern, table["direction"] == THIRD
    if is_third.any() and not is_third.all():
        raise ValueError(
            f"directions holds {THIRD!r} and angles, whose distances are in different units. "
            "Plot them one after the other."
        )
    ax = axes(ax, 4.4)
    styles = zip(cycle(COLOURS), cycle(MARKERS), cycle(DASHES))
    for (direction, part), (colour, marker, dash) in zip(
        table.groupby("direction", sort=False), styles, strict=False
    ):
        label = (
            "Data (area shows pairs)"
            if isinstance(direction, str)
            else f"{direction:g}° from north"
        )
        sizes = 12 + 50 * part["pairs"] / table["pairs"].max()
        ax.scatter(
            part["distance"],
            part["semivariance"],
            sizes,
            colour,
            marker=marker,
            label=label,
            zorder=3,
        )
        if matern:
            is_first = len(ax.lines) == 0
            lags, curve = part["distance"].to_numpy(), part["model"].to_numpy()
            if matern.ratio == 1 and direction != THIRD and context.n_surveys == 1:
                lags = np.linspace(0, lags[-1], 200)
                curve = matern.semivariance(lags)
            ax.plot(lags, curve, dash, color=colour, label="Matérn" * is_first)
            band = part["distance"], part["lower"], part["upper"]
            ax.fill_between(
                *band, color=colour, alpha=0.15, lw=0, label="95% of its surveys" * is_first
            )
    if matern:
        ax.axhline(matern.nugget, color=GREY, linestyle=":", label="Nugget")
    ax.set(xlim=(0, None), ylim=(0, ax.get_ylim()[1]))
    legend_below(ax)
    distance = "Distance" + " (km)" * sites.lonlat
    if is_third.any():
        distance = f"Separation in {sites.third_label} within a site"
    elif sites.has_third:
        distance += f", counting {sites.names[-1]} by its range"
    subject = (
        "differences between surveys"
        if context.noise_kind in ("replicate", "survey")
        else "residuals"
    )
    return finish(ax, distance, "Semivariance", f"Variogram of the {subject}")


def quantiles(white: Array, ax: "Axes | None") -> "Figure":
    ax, white = axes(ax), np.sort(white[~np.isnan(white)])
    normal = ndtri((np.arange(len(white)) + 0.5) / len(white))
    ax.plot(normal, white, "o", c=COLOURS[0], ms=3, rasterized=len(white) > 5000)
    ax.plot(normal[[0, -1]], normal[[0, -1]], "--", color=GREY, label="If the covariance is right")
    legend_below(ax)
    return finish(ax, "Normal quantile", "Whitened noise", "Normal Q-Q plot")


def noise_against(fitted: Array, white: Array, name: str, ax: "Axes | None") -> "Figure":
    ax, known = axes(ax, 4.4), np.flatnonzero(~np.isnan(white))
    rows = np.random.default_rng(0).permutation(known)[:MOST_POINTS]
    ax.plot(
        fitted[rows], white[rows], "o", c=COLOURS[0], ms=3, alpha=0.6, rasterized=len(rows) > 5000
    )
    groups = np.array_split(known[np.argsort(fitted[known])], int(np.clip(len(known) // 30, 2, 12)))
    centres, sds = np.transpose(
        [(fitted[g].mean(), np.sqrt(np.mean(white[g] ** 2))) for g in groups]
    )
    for sign in (1, -1):
        ax.plot(
            centres,
            2 * sign * sds,
            "s-",
            c=COLOURS[1],
            ms=4,
            label="Two standard deviations, as seen" * (sign > 0),
        )
        ax.axhline(
            2 * sign, color=GREY, linestyle="--", label="If the covariance is right" * (sign > 0)
        )
    legend_below(ax)
    return finish(
        ax, f"Fitted trend of {name}", "Whitened noise", "Noise against the fitted values"
    )
