"""The archive format: schemas, limits, and records as bytes. `spec/` says it in prose."""
