"""From a chunk of contents to coded and checked blocks, with a module for each codec."""
