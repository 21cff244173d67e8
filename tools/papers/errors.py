"""The failure that the reproductions report in one line."""


class PapersError(Exception):
    """The input is not a set of like images, a command failed, or decoding changed something."""
