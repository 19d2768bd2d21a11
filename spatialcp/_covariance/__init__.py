"""The Matérn model, its fits, and the matrix forms that stand for it."""
