"""Estimates of error, for one model or several."""

import numbers
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._plots import canvas
from spatialcp._plots.canvas import COLOURS, DASHES, GREY, MARKERS, Axes, Figure
from spatialcp._reports.panels import number
from spatialcp._typing import Array

_WILD = 12  # times a typical value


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


def draw_errors(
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


def draw_ranking(errors: pd.DataFrame, reaches: Array, label: str, ax: Axes | None) -> Figure:
    """`errors` has the best model and the ranking measure first; `reaches` span its intervals."""
    count = len(errors)
    gaps = errors - errors.iloc[0]
    ax = canvas.axes(ax, max(1.5 + 0.45 * count, 2.4), 8)
    rows = np.arange(count)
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


def draw_tuning(table: pd.DataFrame, settings: pd.DataFrame, label: str, ax: Axes | None) -> Figure:
    """`table` holds each setting's error and paired standard error, best first."""
    ax = canvas.axes(ax, 4.4, 8)
    across = settings.map(str).nunique().idxmax()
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
