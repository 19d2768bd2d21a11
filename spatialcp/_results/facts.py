"""The facts of a summary: the labelled lines that describe the call."""

import numpy as np

from spatialcp._covariance.matern import Matern, parameters_of, record_of
from spatialcp._families import FAMILIES
from spatialcp._notices import counted
from spatialcp._reports.panels import number
from spatialcp._reports.report import Facts
from spatialcp._results.findings import Context, Findings
from spatialcp._typing import Array

MANY_SHARED = 0.2  # of rows, at a site that an earlier row has
_HEAVY_TAILS = 2.0  # excess kurtosis; Student's t has it at 7 degrees of freedom
_MOST_NAMED_DRIVERS = 4  # more would fill the line
_COMPASS = ("north-south", "north-east to south-west", "east-west", "south-east to north-west")
_NOISE = {
    "shared": "shared: a new survey redraws the nugget, but not the field",
    "independent": "independent: a new survey redraws the nugget and the field",
    "replicate": "learnt from the repeat survey",
    "survey": "learnt from the surveys",
    "joint": "as the given joint covariance of the two surveys says",
}
METHOD_TEXTS = {
    "auto": "centred draws",
    "paper": "draws by the paper's estimator, random correction",
    "trace": "draws by the paper's estimator, trace correction",
    "by": "draws by Breiman-Ye (biased in general)",
    "efron": "draws by Efron's bootstrap (biased; low unless alpha is 1)",
}


def context_facts(context: Context, method: str | None) -> Facts:
    """`method` describes the draws, if the summary is to mention them."""
    facts = {
        "Rows used": _rows_text(context),
        "Coordinates": context.sites.description if context.sites else None,
        "Event": context.event,
        "Noise": _noise_text(context),
        "Covariance": _covariance_text(context),
        "Learnt": "; ".join(_learnt(context)),
        "Method": method,
        "Seed": str(context.seed),
    }
    return [(label, text) for label, text in facts.items() if text]


def model_text(findings: Findings) -> str:
    text = findings.name
    if not np.isnan(findings.df):
        text += f" (effective df {findings.df:.1f})"
    if findings.alpha is None:
        text += "; exact formula"
    return text


def method_text(findings: Findings) -> str | None:
    """None for the exact formula."""
    if findings.alpha is None:
        return None
    context = findings.context
    of_family = FAMILIES[context.family].words.draws
    draws = of_family or METHOD_TEXTS[context.method]
    text = f"{findings.n_draws:,} {draws}, alpha = {findings.alpha:g}"
    if findings.refit == "y":
        text += ", refitted on y"
    if findings.mc_se:
        text += f", Monte Carlo error {number(findings.mc_se, 2)}"
    return text


def _rows_text(context: Context) -> str:
    n = len(context.index)
    is_long = context.surveys is not None
    text = f"{n:,}"
    if n < context.n_given:
        text += f" of {context.n_given:,} ({context.n_given - n:,} dropped: missing values)"
    if context.sites and (is_long or context.sites.count <= (1 - MANY_SHARED) * n):
        text += f", at {counted(context.sites.count, 'site')}"
    if is_long:
        text += f", in {context.n_surveys:,} surveys"
    if min(context.n_train, context.n_test) < n:
        text += f"; trained on {context.n_train:,}, tested on {context.n_test:,}"
    return text


def _noise_text(context: Context) -> str:
    text = _NOISE.get(context.noise_kind, FAMILIES[context.family].words.noise)
    if context.is_of_changes:
        text += "; the Matérn is of what changes"
    return text


def _covariance_text(context: Context) -> str:
    if context.matern is None:
        return "not needed" if context.noise_source == "family" else "given as a matrix"
    fitted_by = record_of(context.matern).description
    text = f"Matérn, by {fitted_by}" if fitted_by else "Matérn, given"
    if context.approximate:
        text += "; Vecchia approximation"
    return text


def _learnt(context: Context) -> list[str]:
    """What the fit found that an even, isotropic, Gaussian Matérn lacks."""
    matern = context.matern
    record = record_of(matern)
    if matern is None or not record.method or context.noise_source == "family":
        return []
    found = []
    if record.drivers and context.nuggets is not None:
        found.append(_uneven_nugget_text(matern, context.nuggets))
    if matern.ratio < 1:
        axis = f"{_COMPASS[round(matern.angle / 45) % 4]} ({matern.angle:.0f}°)"
        found.append(f"the field reaches {1 / matern.ratio:.1f} times as far {axis} as across")
    if matern.third_range and context.sites:
        along = f"{number(matern.third_range, 3)} in {context.sites.third_label}"
        unit = " km" if context.sites.lonlat else ""
        across = f"{number(matern.range, 3)}{unit}"
        found.append(f"the field changes as much over {along} as over a distance of {across}")
    if matern.broad_range and context.sites:
        unit = " km" if context.sites.lonlat else ""
        broad = f"a broad scale, of range {number(matern.broad_range, 3)}{unit}"
        found.append(f"{matern.broad_share:.0%} of the field is on {broad}")
    if record.kurtosis > _HEAVY_TAILS:
        found.append("the noise has heavy tails, which widen the interval")
    return found


def _uneven_nugget_text(matern: Matern, nuggets: Array) -> str:
    drivers = record_of(matern).drivers
    if len(drivers) > _MOST_NAMED_DRIVERS:
        how = f"varies with {len(drivers)} terms"
    else:
        slopes = parameters_of(matern)
        ways = {
            "rises": [driver.column for driver in drivers if slopes[driver.name] > 0],
            "falls": [driver.column for driver in drivers if slopes[driver.name] <= 0],
        }
        parts = [f"{way} with {', '.join(columns)}" for way, columns in ways.items() if columns]
        how = " and ".join(parts)
    low, high = np.quantile(nuggets, [0.05, 0.95])
    return f"the nugget {how} ({number(low, 2)} to {number(high, 2)} in nine rows of ten)"
