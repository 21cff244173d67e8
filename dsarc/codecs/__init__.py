"""Content to bytes and back, given a model."""
