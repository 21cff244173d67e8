"""What a golden archive must decode to, as JSON."""

import hashlib
import json
from typing import Any

from dsarc.members import Kind, Member
from spec.reference import container
from tools.golden.packing import Inputs


def describe(path: bytes, member: Member | container.Member, content: bytes) -> dict[str, Any]:
    """A manifest's entry. Bytes become the characters with the same numbers."""
    entry = {
        "path": path,
        "kind": Kind(member.kind).name.lower(),
        "mode": f"{member.mode:o}",
        "mtime_ns": member.mtime_ns,
        "owner": member.owner,
        "sparse": member.sparse,
        "permuted": member.permuted,
        "target": member.target,
        "link": member.link,
        "device": member.device if any(member.device) else None,
        "xattrs": member.xattrs,
        "sha256": member.kind in (Kind.FILE, Kind.HARD_LINK)
        and hashlib.sha256(content).hexdigest(),
    }
    stated = {key: value for key, value in entry.items() if value}
    return dict(json.loads(json.dumps(stated, default=lambda data: data.decode("latin-1"))))


def manifest(generations: list[Inputs]) -> str:
    lists = (
        ",\n".join(json.dumps(describe(m.path, m, content)) for m, content in sorted(inputs))
        for inputs in generations
    )
    return "[[\n" + "\n], [\n".join(lists) + "\n]]\n"
