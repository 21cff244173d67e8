"""Uploads to S3 on the condition that no other writer has come first.

s3fs's own upload cannot state a condition for a file that goes in parts.
"""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from pathlib import Path

from dsarc.archive.options import Reporter
from dsarc.archive.storage.remote.failures import (
    DeniedError,
    code_of,
    is_denial,
    reason,
    status_of,
)
from dsarc.archive.storage.remote.s3 import S3Store
from dsarc.archive.storage.remote.s3_settings import Arguments, Settings
from dsarc.archive.storage.remote.store import store_at
from dsarc.archive.storage.remote.target import Target
from dsarc.errors import DsarcError

_PART_BYTES = 32 << 20
_MOST_PARTS = 10_000
_REFUSED_SETTING = {
    *("AccessControlListNotSupported", "InvalidArgument", "InvalidRequest"),
    *("InvalidStorageClass", "InvalidTag", "UnresolvableGrantByEmailAddress"),
}


def upload_to_s3(target: Target, file: str, reporter: Reporter, like: str | None) -> None:
    """A new object gets the KMS key of the one that it is `like`, if they share a bucket."""
    store = target.store
    assert isinstance(store, S3Store)
    target.require_as_it_was()
    settings = Settings(store, reporter)
    if target.old:
        settings.keep_own(is_rewrite=store.version is not None)
    elif like and isinstance(other := store_at(like), S3Store) and other.bucket == store.bucket:
        settings.keep_encryption_of(other)
    if target.is_hidden:
        outcome = "its settings are lost" if target.force else "the store must refuse the upload"
        reporter.note(f"{store.name}: you may not see whether it exists. If it does, {outcome}.")
    try:
        _Upload(target, store, file, settings, reporter).run()
    except DeniedError as error:
        if settings.has_kms_key:
            raise DsarcError(f"{error}. Writing it also takes the use of its KMS key.") from None
        raise
    finally:
        store.fs.invalidate_cache(store.path)
    settings.confirm()


class _Upload:
    def __init__(
        self, target: Target, store: S3Store, file: str, settings: Settings, reporter: Reporter
    ) -> None:
        self._target, self._store, self._file = target, store, file
        self._settings, self._reporter = settings, reporter
        self._size = os.path.getsize(file)
        self._condition: Arguments = {}
        if target.old:
            self._condition = {"IfMatch": target.old.stamp}
        elif not (target.is_hidden and target.force):
            self._condition = {"IfNoneMatch": "*"}
        self._id: str | None = None
        """That of the multipart upload which is under way."""
        self._parts: list[Arguments] = []

    def run(self) -> None:
        known = self._store.fs.s3.meta.service_model.operation_model("PutObject").input_shape
        if not self._condition.keys() <= known.members.keys():  # s3fs would drop it in silence
            self._do_without_condition("the installed botocore is too old for conditional writes")
        try:
            self._store.retried(self._attempt, "written")
            if not self._is_stored():
                raise DsarcError(
                    f"{self._store.name}: could not be written: "
                    "the store accepted the upload, but has only part of it or none"
                )
        finally:
            self._abort()

    def _attempt(self) -> None:
        while True:
            try:
                return self._send()
            except DsarcError:
                if self._has_arrived():
                    return None
                raise
            except Exception as error:
                if self._has_arrived():
                    return None
                self._adapt_to(error)

    def _send(self) -> None:
        """The look before the last request is all that guards a store which ignores conditions."""
        if self._size <= _PART_BYTES:
            self._with_settings("put_object", Body=Path(self._file).read_bytes(), **self._condition)
            return
        if not self._id:
            self._id = self._with_settings("create_multipart_upload")["UploadId"]
        self._parts = self._parts or self._sent_parts()
        self._target.require_as_it_was()
        self._store.call(
            "complete_multipart_upload",
            UploadId=self._id,
            MultipartUpload={"Parts": self._parts},
            **self._condition,
        )
        self._id = None

    def _has_arrived(self) -> bool:
        """A request that is repeated after a lost answer fails on its own success."""
        if self._target.is_as_it_was():
            return False
        if not self._target.holds(self._file):
            raise self._target.taken() from None
        return True

    def _is_stored(self) -> bool:
        """An object that is neither the old one nor a part of the new is a later writer's."""
        try:
            if not (found := self._store.current()):
                return False
            if found == self._target.old:
                return self._target.holds(self._file)
            return found.size >= self._size or self._target.bytes_held(self._file) != found.size
        except DsarcError:  # the right to write may be all that was given
            return True

    def _adapt_to(self, error: Exception) -> None:
        """Returns if the upload is to be tried at once in another way. The object is unchanged."""
        status, etag = status_of(error), self._condition.get("IfMatch", "")
        if self._condition and _is_about_conditions(error):
            self._do_without_condition("the store has no conditional writes")
        elif status == HTTPStatus.PRECONDITION_FAILED and etag.startswith('"'):
            self._condition = {"IfMatch": etag.strip('"')}  # some stores match only the bare ETag
        elif status == HTTPStatus.PRECONDITION_FAILED and self._target.is_hidden:
            raise DsarcError(
                f"{self._store.name} already exists, and you may not read it. It is another "
                "archive, or this one if an answer was lost. Use --force to replace it."
            ) from None
        elif status == HTTPStatus.PRECONDITION_FAILED:
            raise self._target.taken() from None
        elif status == HTTPStatus.CONFLICT or code_of(error) == "NoSuchUpload":
            self._abort()  # after a conflict, S3 wants all parts again
            raise ConnectionError(reason(error)) from None
        else:
            raise error

    def _do_without_condition(self, why: str) -> None:
        if self._target.is_hidden:
            raise DsarcError(
                f"{self._store.name}: you may not see whether it exists, and {why}. "
                "Use --force to write it in any case."
            ) from None
        self._condition = {}
        self._reporter.problem(
            f"{self._store.name}: {why}, so an upload that overlaps this one could be lost"
        )

    def _with_settings(self, method: str, **arguments: object) -> Arguments:
        """Makes the request with as many of the object's settings as the store accepts."""
        refusal = OSError()
        for settings in self._settings.choices():
            self._target.require_as_it_was()
            try:
                return self._store.call(method, **settings, **arguments)
            except OSError as error:
                is_refusal = is_denial(error) or code_of(error) in _REFUSED_SETTING
                if not is_refusal and status_of(error) != HTTPStatus.NOT_IMPLEMENTED:
                    raise
                refusal = error
        raise refusal

    def _sent_parts(self) -> list[Arguments]:
        step, upload = max(_PART_BYTES, -(-self._size // _MOST_PARTS)), self._id
        algorithm = self._store.fs.s3_additional_kwargs.get("ChecksumAlgorithm", "").upper()

        def sent(start: int) -> Arguments:
            with open(self._file, "rb") as file:
                file.seek(start)
                data = file.read(step)
            part = {"PartNumber": start // step + 1}
            answer = self._store.retried(
                lambda: self._store.call("upload_part", UploadId=upload, Body=data, **part),
                "written",
            )
            return part | {k: answer[k] for k in ("ETag", f"Checksum{algorithm}") if k in answer}

        pool = ThreadPoolExecutor(self._store.fs.max_concurrency)
        try:
            return list(pool.map(sent, range(0, self._size, step)))
        except DsarcError:
            pool.shutdown(cancel_futures=True)  # a part that arrives after the abort may be kept
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for the server

    def _abort(self) -> None:
        """S3 charges for the parts of an unfinished upload, though it does not list them."""
        upload, self._id, self._parts = self._id, None, []
        try:
            if upload:
                self._store.call("abort_multipart_upload", UploadId=upload)
        except Exception as error:
            if not isinstance(error, FileNotFoundError):
                self._reporter.problem(
                    f"{self._store.name}: the parts of an unfinished upload could not be removed: "
                    f"{reason(error)}. `aws s3api list-multipart-uploads` shows them."
                )


def _is_about_conditions(error: Exception) -> bool:
    """Whether the store says that it does not know them."""
    if status_of(error) == HTTPStatus.NOT_IMPLEMENTED or code_of(error) == "NotImplemented":
        return True
    names_them = re.search(r"if-(none-)?match|conditional", str(error), re.IGNORECASE)
    return status_of(error) == HTTPStatus.BAD_REQUEST and names_them is not None
