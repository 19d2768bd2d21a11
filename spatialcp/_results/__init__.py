"""Results objects, and the words of their summaries. Nothing here estimates anything."""
