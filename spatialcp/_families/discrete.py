"""What counts and presences share. Given the lasting field, their rows are independent."""

from spatialcp._families.base import Family

CERTAIN = 1e-7  # a variance that only a diverging coefficient reaches


class DiscreteFamily(Family):
    has_own_variance = True
    refusals = (
        ("noise", "whose new survey meets the same field"),
        *((name, "which sets the noise itself") for name in ("nugget", "cov")),
        *((name, "whose noise is not Gaussian") for name in ("method", "refit")),
        ("weights", "which is scored row by row"),
    )
