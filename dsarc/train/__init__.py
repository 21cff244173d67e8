"""Fits a model to a chunk. Nothing here is needed to decode."""
