"""Results objects, summary tables and plots. Nothing here estimates anything."""
