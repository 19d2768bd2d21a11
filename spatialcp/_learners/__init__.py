"""One protocol for fitting any model, and the models that need no other library."""
