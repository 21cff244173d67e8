"""The `dsarc` command: one file for each of its commands."""
