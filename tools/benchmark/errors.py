"""The failure that the benchmark reports in one line."""


class BenchmarkError(Exception):
    """A corpus is missing, a command failed, or a round trip changed something."""
