"""Rewrites `share/`: `python -m tools.manuals`."""

from tools.manuals import generated

for path, text in generated().items():
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
