"""The front door: check the arguments, delegate, and return results."""
