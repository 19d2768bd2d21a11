"""Where the rows are: coordinates, their names and their CRS."""
