"""From paths to chunks: what is read, in which order, and what is stored together."""
