"""Plots of estimates, and maps of the sites."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialcp._estimators.sensitivity import Sensitivity
from spatialcp._geometry import site_numbers
from spatialcp._inputs.sites import Sites
from spatialcp._results.canvas import (
    COLOURS,
    DASHES,
    GREY,
    MARKERS,
    MOST_POINTS,
    axes,
    finish,
    plain,
)
from spatialcp._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PARAMETER_LABELS = {
    "noise_scale": "Noise variance, as a multiple of that assumed",
    "shared_fraction": "Fraction of the spatial field shared with a new survey",
}


def _error_axis(ax: "Axes", values: Array, labels: Any) -> None:
    values = values[np.isfinite(values)]
    if values.min() > 0 and values.max() > 30 * np.median(values):
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=min(values.min(), 0))
    ax.set_yticks(range(len(labels)), [plain(label, 30) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def errors(frame: pd.DataFrame, label: str, ax: "Axes | None") -> "Figure":
    ax = axes(ax, 1.4 + 0.45 * len(frame))
    ax.axvline(frame["mse"].iloc[0], color=COLOURS[0], linestyle=":", linewidth=1)
    for position, (mse, _, lower, upper) in enumerate(frame.to_numpy()):
        colour = (COLOURS[0], GREY, COLOURS[1])[min(position, 2)]
        ax.plot([lower, upper], [position] * 2, color=colour, linewidth=2)
        ax.plot(mse, position, MARKERS[min(position, 2)], color=colour, markersize=7)
    _error_axis(ax, frame["mse"].to_numpy(), frame.index)
    return finish(ax, label, "", "Estimates of error, with 95% intervals")


def ranking(
    intervals: pd.DataFrame, cv: pd.DataFrame, name: str, label: str, ax: "Axes | None"
) -> "Figure":
    ax = axes(ax, 1.9 + 0.55 * len(intervals))
    rows = np.arange(len(intervals))
    offsets = np.linspace(-0.2, 0.2, cv.shape[1] + 1) * bool(cv.shape[1])
    ends = intervals[["lower", "upper"]].to_numpy().T
    ax.plot(ends, np.tile(rows + offsets[0], (2, 1)), color=COLOURS[0], linewidth=2)
    series = [(f"{name}, 95% interval", intervals["mse"]), *cv.items()]
    for (title, values), offset, colour, marker in zip(
        series, offsets, cycle(COLOURS), cycle(MARKERS)
    ):
        ax.plot(values, rows + offset, marker, color=colour, label=plain(title, 30))
    _error_axis(ax, np.append(cv.to_numpy(), intervals["mse"]), intervals.index)
    ax.legend(fontsize="small")
    return finish(ax, label, "", "Models, best first")


def _map(sites: Sites, ax: "Axes | None") -> tuple["Axes", Array, Array, list[str]]:
    """Axes, each row's site, the sites' positions, and the axis labels."""
    ax, site_of_row = axes(ax, 4.8), site_numbers(sites.horizontal)
    positions = np.zeros((sites.count, 2))
    positions[site_of_row, : len(sites.names)] = sites.values[:, :2]
    if sites.lonlat:
        east, centred = positions[:, 0] % 360, (positions[:, 0] + 180) % 360 - 180
        positions[:, 0] = east if np.ptp(east) < np.ptp(centred) - 1e-6 else centred
        ax.set_aspect(1 / max(np.cos(np.radians(positions[:, 1].mean())), 0.1), "datalim")
    elif len(sites.names) > 1:
        ax.set_aspect("equal", "datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(axis="x", nbins=5)
    return ax, site_of_row, positions, [*sites.names, ""][:2]


def _thinned(count: int) -> Array:
    return np.random.default_rng(0).permutation(count)[:MOST_POINTS]


def _point_size(count: int) -> float:
    return float(np.clip(6000 / count, 1, 30))


def residual_map(sites: Sites, residuals: Array, name: str, ax: "Axes | None") -> "Figure":
    ax, site_of_row, positions, labels = _map(sites, ax)
    means, shown = (
        np.bincount(site_of_row, residuals) / np.bincount(site_of_row),
        _thinned(sites.count),
    )
    limit = float(np.quantile(np.abs(means), 0.99)) or 1.0
    (x, y), size, edge = positions[shown].T, _point_size(len(shown)), 0.3 * (len(shown) < 2000)
    dots = ax.scatter(x, y, size, means[shown], cmap="RdBu_r", ec=GREY, lw=edge)
    dots.set_clim(-limit, limit)
    ax.figure.colorbar(dots, ax=ax, label=plain(f"Residual of {name}", 45), extend="both")
    title = (
        "Residuals"
        if len(means) == len(residuals)
        else f"Mean residual at each of {len(means):,} sites"
    )
    return finish(ax, labels[0], labels[1], title)


def fold_map(sites: Sites, folds: pd.Categorical, title: str, ax: "Axes | None") -> "Figure":
    from matplotlib.transforms import offset_copy

    ax, site_of_row, positions, labels = _map(sites, ax)
    present = np.unique(np.column_stack([site_of_row, folds.codes]), axis=0)
    # Where a site's rows fall in several folds, their marks form a ring about it.
    is_mixed = len(present) > 1.1 * sites.count
    shown, codes = present[_thinned(len(present))].T
    size, figure = _point_size(len(shown)), ax.get_figure()
    styles = [(-1, "not used", "#BBBBBB", "x")] * bool((codes < 0).any())
    styles += zip(range(len(folds.categories)), folds.categories, cycle(COLOURS), MARKERS)
    for number, (code, name, colour, marker) in enumerate(styles):
        x, y = positions[shown[codes == code]].T
        dots = ax.scatter(x, y, s=size, c=colour, marker=marker, lw=float(code < 0), label=name)
        turn, radius = 2 * np.pi * number / len(styles), is_mixed * np.sqrt(size)
        dots.set_offset_transform(
            offset_copy(
                ax.transData,
                figure.figure if figure else None,
                radius * np.sin(turn),
                radius * np.cos(turn),
                "points",
            )
        )
    ax.legend(
        fontsize="small",
        markerscale=np.sqrt(30 / size),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
    )
    return finish(ax, labels[0], labels[1], title + ": one fold" * ("held out" in folds.categories))


def sensitivity(model: Sensitivity, label: str, ax: "Axes | None") -> "Figure":
    names = {1.0: "Shared noise", 0.5: "Half the field shared", 0.0: "Independent noise"}
    if model.field is None:
        names = {0.0: "Estimate"}
    lines = {
        name: (model.base, model.at(1, fraction) - model.base) for fraction, name in names.items()
    }
    ax = axes(ax)
    ax.plot(1, model.at(1, model.shared_fraction), "o", color="black", zorder=3, label="Reported")
    errors = {name: (0.0, model.error_at(2, fraction)) for fraction, name in names.items()}
    return lines_against(lines, errors, "noise_scale", 1, label, ax)


def lines_against(
    lines: dict[str, tuple[float, float]],
    errors_at_ends: dict[str, tuple[float, float]],
    parameter: str,
    assumed: float,
    label: str,
    ax: "Axes | None",
) -> "Figure":
    ax = axes(ax)
    ends = np.array([0, 2 if parameter == "noise_scale" else 1])
    for (name, (intercept, slope)), colour, dash in zip(
        lines.items(), cycle(COLOURS), cycle(DASHES)
    ):
        values, margin = intercept + slope * ends, 2 * np.array(errors_at_ends.get(name, 0))
        ax.plot(ends, values, color=colour, linestyle=dash, label=plain(name, 30))
        ax.fill_between(ends, values - margin, values + margin, color=colour, alpha=0.15, lw=0)
    ax.axvline(assumed, color=GREY, linewidth=0.8)
    ax.set_ylim(bottom=0)
    ax.legend(fontsize="small")
    return finish(ax, _PARAMETER_LABELS[parameter], label, "Sensitivity to the noise assumed")
