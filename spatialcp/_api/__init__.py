"""The public functions, which check, delegate and return."""
