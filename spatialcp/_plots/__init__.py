"""The drawing behind each plot method. Nothing here knows a results object."""
