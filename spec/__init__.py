"""The archive format: its description, golden archives and a reference decoder."""
