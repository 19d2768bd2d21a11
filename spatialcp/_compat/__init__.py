"""All that only older stored formats need. Nothing but the loader imports it."""
