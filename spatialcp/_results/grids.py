"""Tabulate estimates over assumptions about the noise."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialcp._estimators.sensitivity import Sensitivity
from spatialcp._typing import Array

_SCALES = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_FRACTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)


def sensitivity_grid(
    models: dict[str, Sensitivity], noise_scale: ArrayLike | None, shared_fraction: ArrayLike | None
) -> pd.DataFrame:
    scales = _within("noise_scale", _SCALES if noise_scale is None else noise_scale, np.inf)
    fractions = np.array([np.nan])
    if next(iter(models.values())).field is not None:
        given = _FRACTIONS if shared_fraction is None else shared_fraction
        fractions = _within("shared_fraction", given, 1)
    elif shared_fraction is not None:
        raise ValueError(
            f"shared_fraction={shared_fraction!r} needs a Matérn and coordinates, to tell "
            "the field from the nugget. Vary noise_scale alone."
        )
    rows = [
        [scale, fraction, *(model.at(scale, fraction) for model in models.values())]
        for fraction in fractions
        for scale in scales
    ]
    return pd.DataFrame(rows, columns=["noise_scale", "shared_fraction", *models])


def _within(argument: str, given: ArrayLike, most: float) -> Array:
    values = np.ravel(given)
    if values.dtype.kind not in "iuf" or not ((values >= 0) & (values <= most)).all():
        raise ValueError(f"{argument}={given!r} is not valid. Give numbers from 0 to {most}.")
    return values.astype(float)
