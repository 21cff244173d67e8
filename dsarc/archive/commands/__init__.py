"""One module for each thing that can be done to an archive."""
