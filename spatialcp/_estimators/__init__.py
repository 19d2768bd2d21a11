"""The error estimates and their standard errors: arrays in, frozen records out."""

from spatialcp._estimators.estimates import Estimate, Refits, exact_estimate
from spatialcp._estimators.target import Loss, Target
from spatialcp._estimators.uncertainty import difference_error, interval, standard_error
