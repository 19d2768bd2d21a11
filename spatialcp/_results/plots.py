"""Plots of estimates, and those that check the covariance."""

import numbers
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from spatialcp._estimators.sensitivity import Pairs, Sensitivity
from spatialcp._fitting.checking import THIRD
from spatialcp._notices import counted
from spatialcp._results import canvas
from spatialcp._results.canvas import COLOURS, DASHES, GREY, MARKERS, Axes, Figure
from spatialcp._results.findings import Context
from spatialcp._results.panels import number
from spatialcp._typing import Array

_WILD = 12  # times a typical value
_MOST_NAMED = 10  # lines that a legend can tell apart
_PARAMETER_LABELS = {
    "noise_scale": "Noise variance, as a multiple of that assumed",
    "shared_fraction": "Fraction of the spatial field shared with a new survey",
}
_IF_RIGHT = "If the covariance is right"


def _within_reach(
    ax: Axes, values: Array, shown_whole: Array, typical: float
) -> tuple[float, float]:
    """Set and return limits that hold `shown_whole`, and the `values` that are not wild."""
    values = values[np.isfinite(values)]
    values = np.concatenate([values[np.abs(values) <= _WILD * typical], shown_whole, [0.0]])
    margin = 0.06 * (np.ptp(values) or 1.0)
    return ax.set_xlim(values.min() - margin / 2, values.max() + margin)


def _mark(ax: Axes, x: Any, y: Any, limits: tuple[float, float], **style: Any) -> None:
    """A value beyond the limits is an arrow at the edge, with its number."""
    x, y = np.atleast_1d(x, y)
    is_within = (x >= limits[0]) & (x <= limits[1])
    ax.plot(x[is_within], y[is_within], linestyle="none", **style)
    for value, row in zip(x[~is_within], y[~is_within], strict=True):
        side = int(value > 0)
        ax.plot(limits[side], row, "<>"[side], color=style["color"], clip_on=False, scalex=False)
        options: dict[str, Any] = {"ha": ("left", "right")[side], "va": "center"}
        options |= {"fontsize": "x-small", "textcoords": "offset points", "backgroundcolor": "w"}
        ax.annotate(number(value, 3), (limits[side], row), (9 - 18 * side, 0), **options)


def _label_rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), [canvas.plain(label, 30) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def errors(
    frame: pd.DataFrame,
    n_estimates: int,
    span: tuple[float, float] | None,
    label: str,
    ax: Axes | None,
) -> Figure:
    ax = canvas.axes(ax, 1.4 + 0.45 * len(frame))
    values = frame[["mse", "lower", "upper"]].to_numpy()
    typical = abs(values[:n_estimates, 0]).max()
    limits = _within_reach(ax, values, np.append(values[0], span or []), typical)
    ax.axvline(values[0, 0], color=COLOURS[0], linestyle=":", linewidth=1)
    if span:
        title = "From nothing redrawn by a new survey, to the field too"
        ax.barh(0, span[1] - span[0], 0.6, span[0], color=COLOURS[0], alpha=0.2, label=title)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.9 / len(frame)), **canvas.LEGEND)
    for position, (mse, lower, upper) in enumerate(values):
        kind = 0 if position <= n_estimates - 1 else 1 if position == n_estimates else 2
        colour = (COLOURS[0], GREY, COLOURS[1])[kind]
        ax.plot([lower, upper], [position] * 2, color=colour, linewidth=2)
        _mark(ax, mse, position, limits, marker=MARKERS[kind], color=colour, markersize=7)
    _label_rows(ax, list(frame.index))
    return canvas.finish(ax, label, "", "Estimates of error, with 95% intervals")


def ranking(errors: pd.DataFrame, reaches: Array, label: str, ax: Axes | None) -> Figure:
    """`errors` has the best model and the ranking measure first; `reaches` span its intervals."""
    count, gaps = len(errors), errors - errors.iloc[0]
    ax, rows = canvas.axes(ax, max(1.5 + 0.45 * count, 2.4), 8), np.arange(count)
    ends = gaps.iloc[:, 0].to_numpy() + np.outer([-1, 1], reaches)
    usual = ends[:, : (count + 1) // 2].ravel()
    typical = max(np.abs(usual).max(), abs(errors.iloc[0, 0]) / 2)
    limits = _within_reach(ax, np.append(gaps, ends), usual, typical)
    offsets = np.linspace(-0.25, 0.25, gaps.shape[1]) * (gaps.shape[1] > 1)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(ends, np.tile(rows + offsets[0], (2, 1)), color=COLOURS[0], linewidth=2)
    for (name, values), offset, colour, marker in zip(
        gaps.items(), offsets, cycle(COLOURS), cycle(MARKERS)
    ):
        is_first = offset == offsets[0]
        title = canvas.plain(f"{name}, with its paired 95% interval" if is_first else name, 20)
        style = {"marker": marker, "color": colour, "markersize": 6 if is_first else 4}
        _mark(ax, values.to_numpy(), rows + offset, limits, label=title, **style)
    for row in rows[1::2]:
        ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.08, linewidth=0)
    names = [f"{name} ({error:.3g})" for name, error in errors.iloc[:, 0].items()]
    _label_rows(ax, names)
    canvas.legend_beside(ax)
    title = "Models and their errors, best first"
    return canvas.finish(ax, f"{label}, less the best model's", "", title)


def tuning(table: pd.DataFrame, settings: pd.DataFrame, label: str, ax: Axes | None) -> Figure:
    """`table` holds each setting's error and paired standard error, best first."""
    ax, across = canvas.axes(ax, 4.4, 8), settings.map(str).nunique().idxmax()
    values = settings[across]
    is_numeric = all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values)
    ticks = list(dict.fromkeys(values.map(str)))
    x = values.astype(float) if is_numeric else values.map(str).map(ticks.index)
    others = [
        ", ".join(f"{k}={v}" for k, v in row.items())
        for _, row in settings.drop(columns=across).iterrows()
    ]
    lines = table.assign(x=x).groupby(pd.Series(others, settings.index), sort=False)
    for (name, line), colour, marker, dash in zip(
        lines, cycle(COLOURS), cycle(MARKERS), cycle(DASHES)
    ):
        line = line.sort_values("x")
        style: dict[str, Any] = {"c": colour, "marker": marker, "ls": dash}
        style["label"] = canvas.plain(name, 30)
        ax.errorbar(line["x"], line["error"], line["diff_se"], **style)
    best = x[table.index[0]], table["error"].iloc[0]
    ax.plot(*best, "o", ms=14, mfc="none", mec="black", label="Best")
    if not is_numeric:
        ax.set_xticks(range(len(ticks)), [canvas.plain(tick, 15) for tick in ticks])
    elif x.min() > 0 and x.max() > 30 * x.min():
        ax.set_xscale("log")
    elif x.nunique() <= 12:
        ax.set_xticks(x.unique())
    canvas.legend_beside(ax)
    title = "Bars: the standard error of the difference from the best"
    return canvas.finish(ax, str(across), label, title)


def sensitivity(model: Sensitivity, label: str, ax: Axes | None) -> Figure:
    names = {1.0: "Shared noise", 0.5: "Half the field shared", 0.0: "Independent noise"}
    if model.field is None:
        names = {0.0: "Estimate"}
    lines = {
        name: (model.base, model.at(1, fraction) - model.base) for fraction, name in names.items()
    }
    ax = canvas.axes(ax, 4, 8)
    ax.plot(1, model.at(1, model.shared_fraction), "o", color="black", zorder=3, label="Reported")
    errors = {name: (0.0, model.error_at(2, fraction)) for fraction, name in names.items()}
    return lines_against(lines, errors, "noise_scale", 1, label, ax)


def lines_against(
    lines: Pairs, errors_at_ends: Pairs, parameter: str, assumed: float, label: str, ax: Axes | None
) -> Figure:
    ax = canvas.axes(ax, 4, 8)
    ends = np.array([0, 2 if parameter == "noise_scale" else 1])
    named, others = list(lines.items())[:_MOST_NAMED], list(lines.values())[_MOST_NAMED:]
    for (name, (intercept, slope)), colour, dash in zip(named, cycle(COLOURS), cycle(DASHES)):
        values, margin = intercept + slope * ends, 2 * np.array(errors_at_ends.get(name, 0))
        ax.plot(ends, values, color=colour, linestyle=dash, label=canvas.plain(name, 30))
        ax.fill_between(ends, values - margin, values + margin, color=colour, alpha=0.15, lw=0)
    for position, (intercept, slope) in enumerate(others):
        title = None if position else counted(len(others), "other")
        ax.plot(ends, intercept + slope * ends, color=GREY, linewidth=0.5, zorder=1, label=title)
    ax.axvline(assumed, color=GREY, linewidth=0.8)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    canvas.legend_beside(ax)
    title = "Sensitivity to the noise assumed"
    return canvas.finish(ax, _PARAMETER_LABELS[parameter], label, title)


def variogram(table: pd.DataFrame, context: Context, ax: Axes | None) -> Figure:
    sites, matern, is_third = context.mapped_sites(), context.matern, table["direction"] == THIRD
    if is_third.any() and not is_third.all():
        raise ValueError(
            f"directions holds {THIRD!r} and angles, whose distances are in different units. "
            "Plot them one after the other."
        )
    ax = canvas.axes(ax, 4.4)
    styles = zip(cycle(COLOURS), cycle(MARKERS), cycle(DASHES))
    for direction, part in table.groupby("direction", sort=False):
        colour, marker, dash = next(styles)
        is_angle, lags = not isinstance(direction, str), part["distance"].to_numpy()
        label = f"{direction:g}° from north" if is_angle else "Data (area shows pairs)"
        sizes = 12 + 50 * part["pairs"] / table["pairs"].max()
        ax.scatter(lags, part["semivariance"], sizes, colour, marker=marker, label=label, zorder=3)
        if matern:
            is_first = len(ax.lines) == 0
            curve = part["model"].to_numpy()
            if matern.ratio == 1 and direction != THIRD and not context.is_of_changes:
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
    subject = "differences between surveys" if context.is_of_changes else "residuals"
    return canvas.finish(ax, distance, "Semivariance", f"Variogram of the {subject}")


def quantiles(white: Array, ax: Axes | None) -> Figure:
    ax, white = canvas.axes(ax), np.sort(white[~np.isnan(white)])
    normal = ndtri((np.arange(len(white)) + 0.5) / len(white))
    ax.plot(normal, white, "o", c=COLOURS[0], ms=3, rasterized=len(white) > 5000)
    ax.plot(normal[[0, -1]], normal[[0, -1]], "--", color=GREY, label=_IF_RIGHT)
    canvas.legend_below(ax)
    return canvas.finish(ax, "Normal quantile", "Whitened noise", "Normal Q-Q plot")


def noise_against(fitted: Array, white: Array, name: str, ax: Axes | None) -> Figure:
    ax, known = canvas.axes(ax, 4.4), np.flatnonzero(~np.isnan(white))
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
