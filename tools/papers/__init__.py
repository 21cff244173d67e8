"""Reproduces the papers that dsarc builds on. See docs/papers.md."""
