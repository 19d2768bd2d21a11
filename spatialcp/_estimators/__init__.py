"""The error estimates and their standard errors: arrays in, frozen records out."""
