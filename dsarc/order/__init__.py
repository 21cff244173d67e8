"""Puts similar images side by side: a kNN graph, its spanning tree, and a walk over it."""
