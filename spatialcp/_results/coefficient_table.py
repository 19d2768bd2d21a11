"""A linear model's coefficients, with their standard errors and intervals."""

import pandas as pd
from scipy.special import stdtrit

from spatialcp._learners.coefficients import Coefficients


def coefficient_table(coefficients: Coefficients, alpha: float) -> pd.DataFrame:
    values = coefficients.values
    margins = stdtrit(coefficients.residual_df, 1 - alpha / 2) * coefficients.errors
    columns = {
        "value": values,
        "se": coefficients.errors,
        "lower": values - margins,
        "upper": values + margins,
    }
    return pd.DataFrame(columns, index=coefficients.names)
