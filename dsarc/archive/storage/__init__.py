"""Where an archive's bytes lie: a file, a pipe or a URL."""
