"""Frame, formula and coordinates in; aligned arrays out. Only this layer knows patsy."""

from spatialcp._inputs.formula import Design, Formula, OtherRowsError, joined
from spatialcp._inputs.gather import Inputs, RowArguments, read_inputs
from spatialcp._inputs.grid import Grid, beside, crs_of, read_crs, reprojected
from spatialcp._inputs.new_rows import NewRows, near_places
from spatialcp._inputs.raster import CACHE, Raster
from spatialcp._inputs.repeats import Measurements, wide_measurements
from spatialcp._inputs.sites import Sites, coordinate_columns, read_sites, sites_from
from spatialcp._inputs.table import Table
