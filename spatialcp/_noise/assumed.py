"""The noise of one survey of measurements. It cannot show what is fresh, so the call says."""

from spatialcp._fitting.fitter import MaternFitter
from spatialcp._noise.matern import MaternNoise
from spatialcp._noise.matrix import MatrixNoise
from spatialcp._noise.noise import Noise
from spatialcp._noise.on_rows import MaternOnRows


def assumed_noise(fitter: MaternFitter) -> Noise:
    settings = fitter.settings
    if settings.has_matern:
        return MaternNoise.of(MaternOnRows.of_response(fitter), shared=settings.shared)
    if "nugget" in fitter.fixed:
        raise ValueError(
            "nugget= replaces a Matérn's nugget, but cov is a matrix. Put the "
            "measurement variance on the matrix's diagonal instead."
        )
    noise = MatrixNoise.read(settings.cov, fitter.inputs)
    says_shared = settings.noise_is_stated and settings.shared
    if says_shared and noise.kind != "joint" and noise.spread is noise.total:
        raise ValueError(
            f"noise={settings.noise!r}, but a single matrix does not say which part "
            "is shared. Give JointCovariance(y=..., cross=...) or a Matern, or use "
            "noise='independent'."
        )
    return noise
