"""The user's table and its columns, whichever library they came from."""
