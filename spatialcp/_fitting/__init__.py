"""Fit a Matérn: REML with its trend search, and the variogram recipe."""

from spatialcp._fitting.contrasts import Changes, changes_in, contrast_sample
from spatialcp._fitting.fit import Fit, Influence, Optimum
from spatialcp._fitting.fitter import FEWEST_ROWS, Fitter
from spatialcp._fitting.kriging import Conditioned, Expectation, Kriging
from spatialcp._fitting.levels import levels_of
from spatialcp._fitting.problem import MOST_DENSE_ROWS, Options, Sample, solver_of, survey_sample
from spatialcp._fitting.reml import fit_reml
