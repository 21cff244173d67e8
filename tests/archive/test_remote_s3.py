"""Conditional writes, settings and rights, on moto's S3."""

import re
from pathlib import Path

import fsspec
import pytest
from serving import s3, small  # noqa: F401

from dsarc.archive.storage.remote import s3_upload

# ruff: noqa: F811

URL, PATH = "s3://bucket/a.dsa", "/bucket/a.dsa"
AT = {"Bucket": "bucket", "Key": "a.dsa"}
FAST = "--level fast --threads 1"
APPEND, COMPACT = f"append {URL} new {FAST}", f"compact {URL} {FAST}"
PACK, REPAIR = f"pack data new -o {URL} {FAST}", f"repair a.dsa -o {URL}"
DENIED, UNKNOWN = (403, "AccessDenied"), (501, "NotImplemented")
SETTINGS = {
    "ServerSideEncryption": "aws:kms",
    "SSEKMSKeyId": "key",
    "StorageClass": "STANDARD_IA",
    "Metadata": {"owner": "me"},
    "ContentType": "application/x-dsarc",
    "CacheControl": "no-store",
    "ContentDisposition": "attachment",
    "ContentLanguage": "en",
}


@pytest.fixture(params=["whole", "parts"])
def either_way(request, s3, monkeypatch):
    if request.param == "parts":
        monkeypatch.setattr(s3_upload, "_PART_BYTES", 80_000)
        monkeypatch.setattr("moto.s3.models.S3_UPLOAD_PART_MIN_SIZE", 1)
    return request.param


def put(s3, data, **settings):
    s3.fs.call_s3("put_object", **AT, Body=data, **settings)


def stored(s3, path=PATH):
    return s3.direct(path, method="GET").data


def unfinished(s3):
    return s3.fs.call_s3("list_multipart_uploads", Bucket="bucket").get("Uploads", [])


def head(s3, *names, key="a.dsa"):
    found = s3.fs.call_s3("head_object", Bucket="bucket", Key=key)
    return {name: found.get(name) for name in names}


def tags(s3):
    return {t["Key"]: t["Value"] for t in s3.fs.call_s3("get_object_tagging", **AT)["TagSet"]}


def grants(s3):
    found = s3.fs.call_s3("get_object_acl", **AT)["Grants"]
    return sorted((g["Permission"], g["Grantee"].get("ID") or g["Grantee"]["URI"]) for g in found)


def generation(dsarc):
    return dsarc.info(URL)["generations"]


def is_last(request):
    """Whether it is the request that makes the new object appear."""
    method, query = request["REQUEST_METHOD"], request["QUERY_STRING"]
    return (method == "PUT" and not query) or (method == "POST" and "uploadId" in query)


def at_last(s3, *answers):
    """The last requests of uploads get these answers, one each. A function is called."""
    left = list(answers)

    def intercept(request):
        answer = left.pop(0) if left and is_last(request) else None
        return answer() if callable(answer) else answer

    s3.intercept = intercept
    return left


def without_listing(s3, may_read=True, otherwise=lambda _: None):
    def intercept(request):
        if request["REQUEST_METHOD"] in ("GET", "HEAD") and (
            not may_read
            or "list-type" in request["QUERY_STRING"]
            or s3.direct(request["PATH_INFO"], method="HEAD").status_code == 404
        ):
            return DENIED
        return otherwise(request)

    s3.intercept = intercept


def lacking_conditions(request):
    has_one = "HTTP_IF_MATCH" in request or "HTTP_IF_NONE_MATCH" in request
    return UNKNOWN if has_one and is_last(request) else None


@pytest.mark.parametrize(
    ("command", "exists", "words"),
    [
        (APPEND, True, "was changed"),
        (f"rm {URL} data/b", True, "was changed"),
        (COMPACT, True, "was changed"),
        (f"{PACK} --force", True, "was changed"),
        (f"{REPAIR} --force", False, "was changed"),
        (PACK, False, "already exists"),
        (REPAIR, False, "already exists"),
    ],
)
def test_a_writer_that_is_overtaken_at_the_last_moment_fails(
    dsarc, small, s3, either_way, command, exists, words
):
    if exists:
        put(s3, small)
    at_last(s3, lambda: s3.direct(PATH, method="PUT", data=b"another's") and None)
    failed = dsarc(*command.split(), code=1)
    assert words in failed.err
    assert stored(s3) == b"another's" and not unfinished(s3)
    dsarc("verify", re.search(r"kept as (.*)\.$", failed.err)[1])


def test_an_archive_that_is_deleted_meanwhile_is_not_brought_back(dsarc, small, s3):
    put(s3, small)
    at_last(s3, lambda: s3.direct(PATH, method="DELETE") and None)
    assert "was changed" in dsarc(*APPEND.split(), code=1).err
    assert s3.direct(PATH, method="HEAD").status_code == 404


@pytest.mark.parametrize("answer", ["lose", (409, "ConditionalRequestConflict"), (500, "Internal")])
@pytest.mark.parametrize("command", [APPEND, PACK])
def test_an_upload_outlives_a_passing_failure(dsarc, small, s3, either_way, command, answer):
    if command == APPEND:
        put(s3, small)
    left = at_last(s3, answer)
    assert not dsarc(*command.split(), "-q").err
    assert not left and not unfinished(s3)
    assert dsarc("cat", URL, "new").out == b"new"
    assert generation(dsarc) == (2 if command == APPEND else 1)


@pytest.mark.parametrize("either_way", ["parts"], indirect=True)
@pytest.mark.parametrize("may_abort", [True, False])
def test_the_parts_of_a_failed_upload_are_removed_or_named(dsarc, small, s3, either_way, may_abort):
    put(s3, small)

    def intercept(request):
        is_abort = request["REQUEST_METHOD"] == "DELETE"
        if "partNumber=2" in request["QUERY_STRING"] or (is_abort and not may_abort):
            return DENIED
        return None

    s3.intercept = intercept
    failed = dsarc(*APPEND.split(), code=1)
    assert ("could not be removed" in failed.err) == bool(unfinished(s3)) == (not may_abort)
    assert stored(s3) == small


def test_a_store_without_conditions_is_written_to_with_a_warning(dsarc, small, s3, either_way):
    put(s3, small, Tagging="k=v")
    s3.intercept = lacking_conditions
    assert "no conditional writes" in dsarc(*APPEND.split(), "-q").err
    assert dsarc("cat", URL, "new").out == b"new" and tags(s3) == {"k": "v"}


def test_a_store_may_match_only_a_bare_etag(dsarc, small, s3):
    put(s3, small)
    conditions = []

    def intercept(request):
        if is_last(request):
            conditions.append(request["HTTP_IF_MATCH"])
            return (412, "PreconditionFailed") if '"' in conditions[-1] else None
        return None

    s3.intercept = intercept
    dsarc(*APPEND.split())
    assert conditions == [conditions[0], conditions[0].strip('"')]


def test_an_upload_that_is_accepted_and_not_stored_is_a_failure(dsarc, small, s3):
    put(s3, small)

    def misplace(request):
        if is_last(request):
            del request["HTTP_IF_MATCH"]
            request.update(PATH_INFO="/bucket/b", RAW_URI="/bucket/b")

    s3.intercept = misplace
    assert "only part of it or none" in dsarc(*APPEND.split(), code=1).err


@pytest.mark.parametrize("command", [APPEND, COMPACT, f"{PACK} --force"])
def test_a_new_object_keeps_the_settings_of_the_old(dsarc, small, s3, either_way, command):
    put(s3, small, **SETTINGS, Tagging="a%20b=c%2Bd&e=", ACL="public-read")
    before = grants(s3)
    assert not dsarc(*command.split(), "-q").err
    assert head(s3, *SETTINGS) == SETTINGS
    assert tags(s3) == {"a b": "c+d", "e": ""} and grants(s3) == before


def test_grants_and_a_bucket_key_are_kept(dsarc, small, s3):
    put(s3, small, **SETTINGS, BucketKeyEnabled=True, GrantRead='id="a"', GrantFullControl='id="b"')
    assert not dsarc(*APPEND.split(), "-q").err
    assert grants(s3) == [("FULL_CONTROL", "b"), ("READ", "a")]
    assert head(s3, "BucketKeyEnabled") == {"BucketKeyEnabled": True}


def test_the_default_acl_is_not_stated(dsarc, small, s3):
    put(s3, small)
    headers = set()
    s3.intercept = headers.update
    assert not dsarc(*APPEND.split(), "-q").err
    assert not [name for name in headers if "AMZ_ACL" in name or "AMZ_GRANT" in name]


def test_a_checksum_of_the_old_bytes_is_dropped(dsarc, small, s3):
    put(s3, small, Metadata={"md5chksum": "x", "owner": "me"})
    assert "md5chksum is of the old bytes" in dsarc(*APPEND.split()).err
    assert head(s3, "Metadata") == {"Metadata": {"owner": "me"}}


def test_configured_options_come_before_the_old_settings(dsarc, small, s3, monkeypatch):
    put(s3, small, **SETTINGS, Tagging="k=v", ACL="public-read")
    given = {"ServerSideEncryption": "AES256", "StorageClass": "ONEZONE_IA"}
    more = {"ACL": "private", "Metadata": {"by": "job"}, "Tagging": "l=w"}
    options = s3.options | {"s3_additional_kwargs": given | more}
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    assert not dsarc(*APPEND.split(), "-q").err
    changed = {"SSEKMSKeyId": None, "Metadata": {"owner": "me", "by": "job"}}
    assert head(s3, *SETTINGS) == SETTINGS | given | changed
    assert tags(s3) == {"k": "v", "l": "w"} and len(grants(s3)) == 1


@pytest.mark.parametrize("answer", [DENIED, (500, "InternalError")])
@pytest.mark.parametrize(("query", "words"), [("acl", "its ACL"), ("tagging", "its tags")])
def test_a_setting_that_cannot_be_read_is_named(dsarc, small, s3, query, words, answer):
    put(s3, small, **SETTINGS)
    s3.intercept = lambda request: answer if query in request["QUERY_STRING"] else None
    assert f"{words} could not be read" in dsarc(*APPEND.split(), "-q").err
    assert head(s3, *SETTINGS) == SETTINGS
    s3.intercept = lambda request: UNKNOWN if query in request["QUERY_STRING"] else None
    assert not dsarc("rm", URL, "new", "-q").err


@pytest.mark.parametrize("answer", [DENIED, UNKNOWN, None])
def test_a_setting_that_is_refused_or_ignored_is_named(dsarc, small, s3, either_way, answer):
    put(s3, small, **SETTINGS, Tagging="k=v", ACL="public-read")
    before = grants(s3)
    s3.intercept = lambda request: answer if request.pop("HTTP_X_AMZ_TAGGING", None) else None
    said = dsarc(*APPEND.split(), "-q").err
    assert "could not be kept: tags." in said and "conditional" not in said
    assert head(s3, *SETTINGS) == SETTINGS and grants(s3) == before


def test_an_archive_is_not_written_without_its_kms_key(dsarc, small, s3):
    put(s3, small, **SETTINGS)
    key = "HTTP_X_AMZ_SERVER_SIDE_ENCRYPTION_AWS_KMS_KEY_ID"
    s3.intercept = lambda request: DENIED if key in request else None
    assert "its KMS key" in dsarc(*APPEND.split(), code=1).err
    assert stored(s3) == small


def test_every_command_works_without_the_right_to_list(dsarc, small, s3):
    without_listing(s3)
    assert "may not list the bucket" in dsarc("ls", URL, code=1).err
    for command in (REPAIR, APPEND, f"rm {URL} new", COMPACT, f"{PACK} --force", f"verify {URL}"):
        assert not dsarc(*command.split(), "-q").err
    assert "already exists" in dsarc(*PACK.split(), code=1).err
    dsarc("pack", "new", "-o", "s3://bucket/b.dsa", *FAST.split())
    assert dsarc.names(archive="s3://bucket/b.dsa") == ["new"]


def test_a_tail_is_set_aside_under_the_same_key_without_listing(dsarc, small, s3):
    put(s3, small + b"torn" * 50, **SETTINGS)
    without_listing(s3)
    assert "set aside" in dsarc(*APPEND.split()).err
    assert stored(s3, f"{PATH}.tail-{len(small)}") == b"torn" * 50
    assert head(s3, "SSEKMSKeyId", key=f"a.dsa.tail-{len(small)}") == {"SSEKMSKeyId": "key"}


def test_the_right_to_write_is_enough_and_replaces_nothing_unasked(dsarc, small, s3):
    without_listing(s3, may_read=False)
    assert "may not see whether it exists" in dsarc(*REPAIR.split()).err
    assert "already exists" in dsarc(*PACK.split(), code=1).err
    without_listing(s3, may_read=False, otherwise=lacking_conditions)
    assert "Use --force" in dsarc(*PACK.split(), code=1).err
    assert stored(s3) == small
    dsarc(*PACK.split(), "--force")
    Path("b.dsa").write_bytes(stored(s3))
    assert dsarc("cat", "b.dsa", "new").out == b"new"


def test_compact_uploads_once_after_it_has_mended_a_tail(dsarc, small, s3):
    dsarc("append", "a.dsa", "new", *FAST.split())
    put(s3, Path("a.dsa").read_bytes()[:-10])
    assert "restored" in dsarc(*COMPACT.split()).err
    assert generation(dsarc) == 1 and dsarc("cat", URL, "new").out == b"new"


def test_the_true_cause_is_named_before_anything_is_packed(dsarc, small, s3):
    put(s3, small)
    for url, words in (
        ("s3://nobucket/a.dsa", "no such bucket"),
        ("s3://bucket", "it is a bucket"),
        ("s3://key:hush/hush@bucket/a.dsa", "takes no user or password"),
        (f"{URL}?versionId=1", "names one version"),
    ):
        said = dsarc("pack", "data", "-fo", url, code=1).err
        assert words in said and "hush" not in said and "kept as" not in said
    s3.intercept = lambda _: (403, "InvalidAccessKeyId")
    for command in (PACK, f"ls {URL}"):
        said = dsarc(*command.split(), code=1).err
        assert "InvalidAccessKeyId" in said and "kept as" not in said
