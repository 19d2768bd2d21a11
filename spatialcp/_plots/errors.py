"""Estimates of error, for one model or several."""

import numbers
from itertools import cycle

import numpy as np
import pandas as pd

from spatialcp._plots import canvas, dot_rows
from spatialcp._plots.canvas import COLOURS, DASHES, GREY, MARKERS, Axes, Figure
from spatialcp._typing import Array

_LOG_AXIS_RATIO = 30  # of a setting's largest value to its smallest
_MOST_TICKS = 12


def draw_errors(
    frame: pd.DataFrame,
    n_estimates: int,
    span: tuple[float, float] | None,
    label: str,
    ax: Axes | None,
) -> Figure:
    """`frame` has the estimates, then the training error, then those of cross-validation."""
    ax = canvas.axes(ax, height=1.4 + 0.45 * len(frame))
    values = frame[["mse", "lower", "upper"]].to_numpy()
    errors = values[:, 0]
    limits = dot_rows.set_limits(
        ax,
        values,
        always=np.append(values[0], span or []),
        typical=abs(errors[:n_estimates]).max(),
    )
    ax.axvline(errors[0], color=COLOURS[0], linestyle=":", linewidth=1)
    if span:
        _draw_span(ax, span, n_rows=len(frame))
    for row, (mse, lower, upper) in enumerate(values):
        colour, marker = _style_of_row(row, n_estimates)
        ax.plot([lower, upper], [row, row], color=colour, linewidth=2)
        dot_rows.mark(ax, mse, row, limits, marker=marker, color=colour, markersize=7)
    dot_rows.label_rows(ax, list(frame.index))
    return canvas.finish(ax, x=label, y="", title="Estimates of error, with 95% intervals")


def _draw_span(ax: Axes, span: tuple[float, float], n_rows: int) -> None:
    low, high = span
    label = "From nothing redrawn by a new survey, to the field too"
    ax.barh(0, width=high - low, height=0.6, left=low, color=COLOURS[0], alpha=0.2, label=label)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.9 / n_rows), **canvas.LEGEND)


def _style_of_row(row: int, n_estimates: int) -> tuple[str, str]:
    if row < n_estimates:
        return COLOURS[0], MARKERS[0]
    if row == n_estimates:
        return GREY, MARKERS[1]
    return COLOURS[1], MARKERS[2]


def draw_ranking(errors: pd.DataFrame, reaches: Array, label: str, ax: Axes | None) -> Figure:
    """`errors` has the best model and the ranking measure first; `reaches` span its intervals."""
    n_models, n_measures = errors.shape
    gaps = errors - errors.iloc[0]
    ax = canvas.axes(ax, height=max(1.5 + 0.45 * n_models, 2.4), width=8)
    rows = np.arange(n_models)
    ends = gaps.iloc[:, 0].to_numpy() + np.outer([-1, 1], reaches)
    better_half = ends[:, : (n_models + 1) // 2].ravel()
    typical = max(np.abs(better_half).max(), abs(errors.iloc[0, 0]) / 2)
    limits = dot_rows.set_limits(ax, np.append(gaps, ends), always=better_half, typical=typical)
    nudges = np.linspace(-0.25, 0.25, n_measures) if n_measures > 1 else np.zeros(1)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(ends, np.tile(rows + nudges[0], (2, 1)), color=COLOURS[0], linewidth=2)
    styles = zip(cycle(COLOURS), cycle(MARKERS))
    for position, (measure, values) in enumerate(gaps.items()):
        colour, marker = next(styles)
        is_first = position == 0
        name = f"{measure}, with its paired 95% interval" if is_first else measure
        dot_rows.mark(
            ax,
            values.to_numpy(),
            rows + nudges[position],
            limits,
            label=canvas.plain(name, 20),
            marker=marker,
            color=colour,
            markersize=6 if is_first else 4,
        )
    for row in rows[1::2]:
        ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.08, linewidth=0)
    dot_rows.label_rows(ax, [f"{name} ({error:.3g})" for name, error in errors.iloc[:, 0].items()])
    canvas.legend_beside(ax)
    return canvas.finish(
        ax, x=f"{label}, less the best model's", y="", title="Models and their errors, best first"
    )


def draw_tuning(table: pd.DataFrame, settings: pd.DataFrame, label: str, ax: Axes | None) -> Figure:
    """`table` holds each setting's error and paired standard error, best first."""
    ax = canvas.axes(ax, height=4.4, width=8)
    across = settings.map(str).nunique().idxmax()
    x, tick_labels = _along_axis(settings[across])
    lines = table.assign(x=x).groupby(_line_names(settings.drop(columns=across)), sort=False)
    styles = zip(cycle(COLOURS), cycle(MARKERS), cycle(DASHES))
    for name, line in lines:
        colour, marker, dash = next(styles)
        line = line.sort_values("x")
        ax.errorbar(
            line["x"],
            line["error"],
            yerr=line["diff_se"],
            color=colour,
            marker=marker,
            linestyle=dash,
            label=canvas.plain(name, 30),
        )
    ax.plot(
        x[table.index[0]],
        table["error"].iloc[0],
        "o",
        markersize=14,
        markerfacecolor="none",
        markeredgecolor="black",
        label="Best",
    )
    _set_ticks(ax, x, tick_labels)
    canvas.legend_beside(ax)
    title = "Bars: the standard error of the difference from the best"
    return canvas.finish(ax, x=str(across), y=label, title=title)


def _along_axis(values: pd.Series) -> tuple[pd.Series, list[str] | None]:
    """Numbers stand at their values. Anything else is counted off, and needs labels."""
    if all(isinstance(value, numbers.Real) and not isinstance(value, bool) for value in values):
        return values.astype(float), None
    texts = values.map(str)
    labels = list(dict.fromkeys(texts))
    return texts.map(labels.index), labels


def _line_names(settings: pd.DataFrame) -> pd.Series:
    names = [
        ", ".join(f"{name}={value}" for name, value in row.items())
        for _, row in settings.iterrows()
    ]
    return pd.Series(names, index=settings.index)


def _set_ticks(ax: Axes, x: pd.Series, labels: list[str] | None) -> None:
    if labels is not None:
        ax.set_xticks(range(len(labels)), [canvas.plain(label, 15) for label in labels])
    elif x.min() > 0 and x.max() > _LOG_AXIS_RATIO * x.min():
        ax.set_xscale("log")
    elif x.nunique() <= _MOST_TICKS:
        ax.set_xticks(x.unique())
