"""Splits a file into content and a recipe that rebuilds its bytes, and joins them again."""
