"""Extended attributes and ACLs as the pax records that GNU tar and bsdtar write and read."""

import base64
import re
from collections.abc import Callable, Mapping
from urllib.parse import quote_from_bytes, unquote_to_bytes

from dsarc.errors import shown
from dsarc.fs import access
from dsarc.members import Member

_RAW, _CODED = b"SCHILY.xattr.", b"LIBARCHIVE.xattr."
_SELINUX = b"RHT.security.selinux"
_NFS4_ACL = b"SCHILY.acl.ace"
_ACLS = {access.ACCESS_ACL: b"SCHILY.acl.access", access.DEFAULT_ACL: b"SCHILY.acl.default"}
_GNU_ESCAPES = {b"%25": b"%", b"%3D": b"="}
"""GNU tar knows only these. bsdtar escapes far more, and says so in records of its own."""


def with_attributes(
    member: Member, records: Mapping[bytes, bytes], missed: Callable[[str], None]
) -> Member:
    """`missed` hears what the member is stored without."""
    xattrs, mode = _plain_attributes(records, missed), member.mode
    if _SELINUX in records:
        xattrs.setdefault(b"security.selinux", records[_SELINUX].rstrip(b"\0") + b"\0")
    if records.get(_NFS4_ACL):
        missed("its NFSv4 ACL, which dsarc does not keep")
    for name, key in _ACLS.items():
        if name in xattrs or not records.get(key):
            continue
        try:
            entries, unknown = access.parse_acl(records[key])
        except ValueError:
            missed("its ACL, which is malformed")
            mode &= ~0o77 if name == access.ACCESS_ACL else ~0
            continue
        if name == access.ACCESS_ACL:  # bsdtar gives the group's own rights in place of the mask
            mode = access.mode_under(mode, entries)
        if unknown:
            missed(f"its ACL, which names {shown(unknown)}, who is not known on this machine")
            if name == access.ACCESS_ACL:
                mode = access.mode_without_acl(mode, access.build_acl(entries))
        elif name == access.DEFAULT_ACL or not access.is_only_a_mode(entries):
            xattrs[name] = access.build_acl(entries)
    return member._replace(mode=mode, xattrs=tuple(sorted(xattrs.items())))


def attribute_records(member: Member) -> dict[bytes, bytes]:
    """An ACL is given as an attribute too, for a tar that is asked for attributes alone."""
    records = {}
    for name, value in member.xattrs:
        escaped = re.sub(rb"=|%(?=25|3D)", lambda found: b"%%%02X" % ord(found[0]), name)
        records[_RAW + escaped] = value
        if escaped != name:
            key = _CODED + quote_from_bytes(name).encode()
            records[key] = base64.b64encode(value).rstrip(b"=")
        if name in _ACLS and (text := access.acl_text(value)):
            records[_ACLS[name]] = text
    return records


def _plain_attributes(
    records: Mapping[bytes, bytes], missed: Callable[[str], None]
) -> dict[bytes, bytes]:
    coded, raw = {}, {}
    for key, value in records.items():
        if key.startswith(_CODED):
            name = unquote_to_bytes(key.removeprefix(_CODED))
            try:
                coded[name] = base64.b64decode(value + b"==")
            except ValueError:
                missed(f"its attribute {shown(name)}, which is malformed")
        elif key.startswith(_RAW) and _CODED + (name := key.removeprefix(_RAW)) not in records:
            raw[re.sub(rb"%25|%3D", lambda found: _GNU_ESCAPES[found[0]], name)] = value
    return raw | coded
