"""Conditioning a fitted field on the rows: dense, and for many rows."""
