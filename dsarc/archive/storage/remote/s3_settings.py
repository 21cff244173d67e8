"""What an object in S3 has besides its bytes. An upload resets all that it does not state again."""

from collections.abc import Container, Iterator
from contextlib import suppress
from http import HTTPStatus
from itertools import combinations, count
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode

from dsarc.archive.options import Reporter
from dsarc.archive.storage.remote.failures import code_of, is_lasting, reason, status_of
from dsarc.archive.storage.remote.s3 import S3Store
from dsarc.errors import DsarcError

Arguments = dict[str, Any]
"""Those of a request, by botocore's names."""

_KMS = ("SSEKMSKeyId", "BucketKeyEnabled")
_ENCRYPTION = ("ServerSideEncryption", *_KMS)
_LOCK = ("ObjectLockMode", "ObjectLockLegalHoldStatus")
_IN_HEAD = {
    "ServerSideEncryption": "encryption",
    "SSEKMSKeyId": "KMS key",
    "BucketKeyEnabled": "bucket key",
    "StorageClass": "storage class",
    "Metadata": "metadata",
    "ContentType": "content type",
    "ContentEncoding": "content encoding",
    "ContentLanguage": "content language",
    "ContentDisposition": "content disposition",
    "CacheControl": "cache control",
    "Expires": "expiry header",
    "WebsiteRedirectLocation": "website redirect",
    "ObjectLockMode": "retention",
    "ObjectLockLegalHoldStatus": "legal hold",
}
_WORDS = _IN_HEAD | {"Tagging": "tags", "ACL": "ACL"}
_GRANTS = {
    "FULL_CONTROL": "GrantFullControl",
    "READ": "GrantRead",
    "READ_ACP": "GrantReadACP",
    "WRITE_ACP": "GrantWriteACP",
}
_GRANTEES = {"ID": "id", "URI": "uri", "EmailAddress": "emailAddress"}
_CANNED = {"global/AllUsers": "public-read", "global/AuthenticatedUsers": "authenticated-read"}
_NO_SUCH_SETTING = (HTTPStatus.NOT_IMPLEMENTED, HTTPStatus.METHOD_NOT_ALLOWED)
_MOST_REFUSALS = 2
"""Of a request for a setting, each after botocore's own attempts. The backup then goes on."""
_OLD_CHECKSUMS = ("md5chksum", "s3cmd-attrs")
"""Metadata by which rclone and s3cmd would take the new bytes for damaged ones."""


class Settings:
    """Those of one object, to be given to the upload that replaces it."""

    def __init__(self, store: S3Store, reporter: Reporter) -> None:
        self._store, self._reporter = store, reporter
        self._configured: Arguments = dict(store.fs.s3_additional_kwargs)
        self._kept: Arguments = {}
        self._left_out: tuple[str, ...] = ()
        """What the latest of the `choices` lacked."""

    def keep_own(self, is_rewrite: bool) -> None:
        """A content encoding describes the bytes, so only a rewrite of the archive keeps it."""
        self._keep({k: v for k, v in _read(self._store, self._reporter).items() if v})
        if not is_rewrite:
            self._kept.pop("ContentEncoding", None)

    def keep_encryption_of(self, other: S3Store) -> None:
        head = other.retried(lambda: other.call("head_object"), "read")
        if head.get("SSEKMSKeyId"):
            self._keep({key: head[key] for key in _ENCRYPTION if key in head})

    @property
    def has_kms_key(self) -> bool:
        return "SSEKMSKeyId" in self._kept

    def choices(self) -> Iterator[Arguments]:
        """Arguments for the upload: all, and then fewer, for a store that refuses some.

        A KMS key is never left out, since more people could then read the archive.
        """
        names = ["ACL", "Tagging", "StorageClass"]
        names += [] if self.has_kms_key else ["ServerSideEncryption"]
        optional = [name for name in names if self._arguments_for(name)]
        for size in range(len(optional) + 1):
            for left_out in combinations(optional, size):
                self._left_out = left_out
                stated = [name for name in self._kept if name not in left_out]
                arguments = {"ACL": self._configured["acl"]} if "acl" in self._configured else {}
                for name in stated:
                    arguments |= self._arguments_for(name)
                yield arguments

    def confirm(self) -> None:
        """Names what the new object lacks. Some stores ignore a setting without a word."""
        if not self._kept:
            return
        try:
            found = _read(self._store, Reporter(), self._kept)
        except DsarcError as error:
            self._reporter.problem(f"{error}. It is written, but its settings were not checked.")
            found = {}
        lost = [
            name
            for name, old in self._kept.items()
            if (not _has(name, found[name], old) if name in found else name in self._left_out)
        ]
        if "ACL" in lost and found.get("ACL"):
            # An object belongs to its writer, so its earlier owner may need a grant now.
            policy = found["ACL"] | {"Grants": self._kept["ACL"]["Grants"]}
            with suppress(Exception):
                self._store.call("put_object_acl", AccessControlPolicy=policy)
                if _has("ACL", self._store.call("get_object_acl"), policy):
                    lost.remove("ACL")
        if lost:
            self._reporter.problem(
                f"{self._store.name} is written, but these settings of it could not be kept: "
                f"{', '.join(_WORDS[name] for name in lost)}. Set them again."
            )

    def _keep(self, old: Arguments) -> None:
        """What the user has configured comes first."""
        given = self._configured
        overruled = set(given) - {"Metadata", "Tagging"}
        if overruled & {"acl", *_GRANTS.values()}:
            overruled.add("ACL")
        if "SSECustomerAlgorithm" in given:
            overruled.update(_ENCRYPTION)
        if given.get("ServerSideEncryption", "aws:kms") != "aws:kms":
            overruled.add("BucketKeyEnabled")
        if not given.get("ServerSideEncryption", "aws:kms").startswith("aws:kms"):
            overruled.update(_KMS)
        self._kept = {name: value for name, value in old.items() if name not in overruled}
        if "Metadata" in old:
            self._kept["Metadata"] = old["Metadata"] | given.get("Metadata", {})
        if "Tagging" in old:
            self._kept["Tagging"] = old["Tagging"] | dict(parse_qsl(given.get("Tagging", ""), True))

    def _arguments_for(self, name: str) -> Arguments:
        # A lock stays on the old version. Stating it again would override the bucket's default.
        if not (value := self._kept.get(name)) or name in _LOCK:
            return {}
        if name == "ACL":
            return _acl_arguments(value)
        if name == "Tagging":
            return {name: urlencode(value, quote_via=quote)}
        if name == "Metadata":  # botocore sends only ASCII
            return {name: {key: text for key, text in value.items() if (key + text).isascii()}}
        return {name: value}


def _read(store: S3Store, reporter: Reporter, wanted: Container[str] = _WORDS) -> Arguments:
    """A setting that the object lacks is empty. One that could not be read is left out."""
    head = store.retried(lambda: store.call("head_object"), "read")
    found: Arguments = {name: head.get(name) for name in _IN_HEAD}
    if found["ObjectLockLegalHoldStatus"] == "OFF":
        found["ObjectLockLegalHoldStatus"] = None
    encodings = [own.strip() for own in head.get("ContentEncoding", "").split(",")]
    found["ContentEncoding"] = ",".join(own for own in encodings if own != "aws-chunked")
    for key in _OLD_CHECKSUMS:
        if (found["Metadata"] or {}).pop(key, None):
            reporter.note(f"{store.name}: its metadata {key} is of the old bytes, and is dropped")
    if head.get("MissingMeta"):
        reporter.problem(f"{store.name}: some of its metadata cannot be read, and is not kept")
    if "Tagging" in wanted and (tags := _asked(store, "get_object_tagging", "tags", reporter)):
        found["Tagging"] = {tag["Key"]: tag["Value"] for tag in tags.get("TagSet", ())}
    if "ACL" in wanted and (acl := _asked(store, "get_object_acl", "ACL", reporter)):
        grants = acl.get("Grants")
        found["ACL"] = grants and {"Owner": acl.get("Owner", {}), "Grants": grants}
    return found


def _asked(store: S3Store, method: str, what: str, reporter: Reporter) -> Arguments:
    """The answer is empty if the store has no such setting, or does not show it to this user."""
    refusals = count(1)

    def ask() -> Arguments:
        try:
            return store.call(method)
        except OSError as error:
            if not (status := status_of(error)):
                raise
            if not is_lasting(error) and next(refusals) < _MOST_REFUSALS:
                raise
            if status not in _NO_SUCH_SETTING and code_of(error) != "NoSuchTagSet":
                reporter.problem(
                    f"{store.name}: its {what} could not be read, "
                    f"and so cannot be kept: {reason(error)}"
                )
            return {}

    return store.retried(ask, "read")


def _has(name: str, new: Any, old: Any) -> bool:
    if not new:
        return False
    if name == "ACL":
        return _grants(new) == _grants(old)
    if name == "Metadata":  # its keys are the names of headers, in which case does not matter
        return all(new.get(key.lower(), new.get(key)) == text for key, text in old.items())
    return name in _LOCK or bool(new == old)


def _grants(acl: Arguments) -> set[tuple[str, str]]:
    """Each permission with its grantee, as a header names that."""
    return {
        (grant["Permission"], f'{word}="{grant["Grantee"][key]}"')
        for grant in acl["Grants"]
        for key, word in _GRANTEES.items()
        if grant.get("Grantee", {}).get(key)
    }


def _acl_arguments(acl: Arguments) -> Arguments:
    """The default is left unstated, because most buckets refuse any ACL."""
    grants, owner = _grants(acl), ("FULL_CONTROL", f'id="{acl["Owner"].get("ID")}"')
    if grants <= {owner}:
        return {}
    for group, canned in _CANNED.items():
        if grants == {owner, ("READ", f'uri="http://acs.amazonaws.com/groups/{group}"')}:
            return {"ACL": canned}
    return {
        header: ", ".join(grantees)
        for permission, header in _GRANTS.items()
        if (grantees := sorted(who for what, who in grants if what == permission))
    }
