"""Makes the golden archives in `spec/golden/` from synthetic inputs.

`python -m tools.golden` makes those that are new, and freezes them. A frozen one shows that old
bytes still decode, so it is made again only by `python -m tools.golden --replace-frozen NAME`.
"""

from tools.golden.archives import FOLDER, GOLDENS
from tools.golden.images import picture, png
from tools.golden.manifest import describe
from tools.golden.usage import features

__all__ = ["FOLDER", "GOLDENS", "describe", "features", "picture", "png"]
