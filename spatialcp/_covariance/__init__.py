"""The Matérn, its named parameters, and its matrix on a set of rows."""

from spatialcp._covariance.kernel import correlation
from spatialcp._covariance.layout import Layout, layout_of
from spatialcp._covariance.matern import FitRecord, Matern, parameters_of, record_of
from spatialcp._covariance.parameters import Parameters, Space, declared, is_white, scaled
