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


def draw_sensitivity(sensitivity: Sensitivity, label: str, ax: Axes | None) -> Figure:
    names = {1.0: "Shared noise", 0.5: "Half the field shared", 0.0: "Independent noise"}
    if sensitivity.field is None:
        names = {0.0: "Estimate"}
    lines = {
        name: (sensitivity.base, sensitivity.at(1, fraction) - sensitivity.base)
        for fraction, name in names.items()
    }
    ax = canvas.axes(ax, width=8)
    reported = sensitivity.at(1, sensitivity.shared_fraction)
    ax.plot(1, reported, "o", color="black", zorder=3, label="Reported")
    errors = {name: (0.0, sensitivity.error_at(2, fraction)) for fraction, name in names.items()}
    return lines_against(lines, errors, parameter="noise_scale", assumed=1, label=label, ax=ax)


def lines_against(
    lines: Pairs, errors_at_ends: Pairs, parameter: str, assumed: float, label: str, ax: Axes | None
) -> Figure:
    """Each of `lines` is an intercept and a slope in the `parameter`."""
    ax = canvas.axes(ax, width=8)
    ends = np.array([0, 2 if parameter == "noise_scale" else 1])
    named = list(lines.items())[:_MOST_NAMED]
    others = list(lines.values())[_MOST_NAMED:]
    styles = zip(cycle(COLOURS), cycle(DASHES))
    for name, (intercept, slope) in named:
        colour, dash = next(styles)
        values = intercept + slope * ends
        margin = 2 * np.array(errors_at_ends.get(name, 0))
        ax.plot(ends, values, color=colour, linestyle=dash, label=canvas.plain(name, 30))
        ax.fill_between(ends, values - margin, values + margin, color=colour, alpha=0.15, lw=0)
    for position, (intercept, slope) in enumerate(others):
        entry = counted(len(others), "other") if position == 0 else None
        ax.plot(ends, intercept + slope * ends, color=GREY, linewidth=0.5, zorder=1, label=entry)
    ax.axvline(assumed, color=GREY, linewidth=0.8)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    canvas.legend_beside(ax)
    title = "Sensitivity to the noise assumed"
    return canvas.finish(ax, x=_PARAMETER_LABELS[parameter], y=label, title=title)
