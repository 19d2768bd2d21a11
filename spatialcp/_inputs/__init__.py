"""A call's table, formulas and coordinates in; aligned arrays out."""
