"""The Matérn, its named parameters, and its matrix on a set of rows."""
