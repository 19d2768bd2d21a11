"""Diagonal, dense and sparse operators, least squares and threads. Knows no statistics."""
