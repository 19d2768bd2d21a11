"""Diagonal, dense and sparse operators, and least squares. Knows no statistics."""
