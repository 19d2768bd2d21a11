"""Plots of estimates."""

import numbers
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialcp._estimators.sensitivity import Sensitivity
from spatialcp._results.canvas import (
    COLOURS,
    DASHES,
    GREY,
    MARKERS,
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


def errors(frame: pd.DataFrame, n_estimates: int, label: str, ax: "Axes | None") -> "Figure":
    ax = axes(ax, 1.4 + 0.45 * len(frame))
    ax.axvline(frame["mse"].iloc[0], color=COLOURS[0], linestyle=":", linewidth=1)
    for position, (mse, _, lower, upper) in enumerate(frame.to_numpy()):
        kind = 0 if position <= n_estimates - 1 else 1 if position == n_estimates else 2
        colour = (COLOURS[0], GREY, COLOURS[1])[kind]
        ax.plot([lower, upper], [position] * 2, color=colour, linewidth=2)
        ax.plot(mse, position, MARKERS[kind], color=colour, markersize=7)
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


def tuning(table: pd.DataFrame, settings: pd.DataFrame, label: str, ax: "Axes | None") -> "Figure":
    """`table` holds each setting's error and paired standard error, best first."""
    ax, across = axes(ax, 4.4), settings.map(str).nunique().idxmax()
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
        ax.errorbar(
            line["x"],
            line["error"],
            line["diff_se"],
            c=colour,
            marker=marker,
            ls=dash,
            label=plain(name, 30),
        )
    ax.plot(
        x[table.index[0]], table["error"].iloc[0], "o", ms=14, mfc="none", mec="black", label="Best"
    )
    if not is_numeric:
        ax.set_xticks(range(len(ticks)), [plain(tick, 15) for tick in ticks])
    elif x.min() > 0 and x.max() > 30 * x.min():
        ax.set_xscale("log")
    elif x.nunique() <= 12:
        ax.set_xticks(x.unique())
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return finish(
        ax, str(across), label, "Bars: the standard error of the difference from the best"
    )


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
