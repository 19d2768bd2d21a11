"""Frame, formula and coordinates in; aligned arrays out. Only this layer knows patsy."""
