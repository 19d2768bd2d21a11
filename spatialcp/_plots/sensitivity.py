"""Estimates against the noise that is assumed."""

from itertools import cycle

import numpy as np

from spatialcp._estimators.sensitivity import Pairs, Sensitivity
from spatialcp._notices import counted
from spatialcp._plots import canvas
from spatialcp._plots.canvas import COLOURS, DASHES, GREY, Axes, Figure

_MOST_NAMED = 10  # lines that a legend can tell apart
_PARAMETER_LABELS = {
    "noise_scale": "Noise variance, as a multiple of that assumed",
    "shared_fraction": "Fraction of the spatial field shared with a new survey",
}


def draw_sensitivity(model: Sensitivity, label: str, ax: Axes | None) -> Figure:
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
    named = list(lines.items())[:_MOST_NAMED]
    others = list(lines.values())[_MOST_NAMED:]
    for (name, (intercept, slope)), colour, dash in zip(named, cycle(COLOURS), cycle(DASHES)):
        values = intercept + slope * ends
        margin = 2 * np.array(errors_at_ends.get(name, 0))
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
