"""Makes the golden archives in `spec/golden/` from synthetic inputs.

`python -m tools.golden` makes those that are missing, and `python -m tools.golden NAME...` makes
the named ones again. Leave a released archive as it is: it shows that old bytes still decode.
"""

from tools.golden.archives import FOLDER, GOLDENS
from tools.golden.images import picture, png
from tools.golden.manifest import describe
from tools.golden.usage import features

__all__ = ["FOLDER", "GOLDENS", "describe", "features", "picture", "png"]
