"""The steps of a call, in order, and its warnings."""
