"""Fit a Matérn: REML with its trend search, and the variogram recipe."""
