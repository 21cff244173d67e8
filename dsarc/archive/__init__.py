"""The pipelines: scan, split, order, fit, code and write; read, decode, join and restore."""
