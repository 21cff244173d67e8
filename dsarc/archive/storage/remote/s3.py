"""An object in S3, which is reached without the right to list its bucket."""

from http import HTTPStatus
from typing import Any

from dsarc.archive.storage.remote.failures import DeniedError, code_of, is_denial, status_of
from dsarc.archive.storage.remote.store import Store, Version
from dsarc.errors import DsarcError

_UNEXPLAINED = (HTTPStatus.BAD_REQUEST, HTTPStatus.FORBIDDEN)


class S3Store(Store):
    @property
    def bucket(self) -> str:
        return str(self.fs.split_path(self.path)[0])

    def call(self, method: str, **arguments: Any) -> dict[str, Any]:
        """A request about the object. s3fs adds the options that the user has configured."""
        bucket, key, version = self.fs.split_path(self.path)
        named = {"Bucket": bucket, "Key": key} | ({"VersionId": version} if version else {})
        return dict(self.fs.call_s3(method, **named, **self.fs.req_kw, **arguments))

    def require_writable(self) -> None:
        super().require_writable()
        if self.fs.split_path(self.path)[2]:
            raise DsarcError(f"{self.name} can only be read, since its URL names one version.")

    def _failure(self, error: Exception, verb: str) -> DsarcError:
        if verb == "read" and is_denial(error):
            return DeniedError(
                f"{super()._failure(error, verb)}. Either you may not read it, or it does not "
                "exist and you may not list the bucket."
            )
        return super()._failure(error, verb)

    def _open(self) -> Version:
        try:
            return super()._open()
        except OSError as error:
            if status_of(error) in _UNEXPLAINED:
                self._look()  # s3fs does not tell whether its HEAD or its listing was refused
            raise

    def _look(self) -> Version:
        if not self.fs.split_path(self.path)[1]:
            raise IsADirectoryError("it is a bucket. Add the name of the archive")
        try:
            head = self.call("head_object")
        except OSError as error:
            if isinstance(error, FileNotFoundError):
                self._examine_absence()
            elif status_of(error) in _UNEXPLAINED:
                self._raise_explained()
            raise
        return Version(head["ContentLength"], head.get("ETag", ""))

    def _forget_listings(self) -> None:
        self.fs.invalidate_cache(self.path)

    def _examine_absence(self) -> None:
        """A listing tells a free name from a folder or a missing bucket, if it is allowed."""
        prefix = self.fs.split_path(self.path)[1] + "/"
        try:
            found = self.call("list_objects_v2", Prefix=prefix, MaxKeys=1)
        except OSError as error:
            if code_of(error) == "NoSuchBucket":
                raise DsarcError(f"{self.name}: not found, as there is no such bucket") from None
            return
        if found.get("Contents"):
            raise IsADirectoryError("it is a folder")

    def _raise_explained(self) -> None:
        """The answer to a HEAD has no body, so only a GET tells of a wrong or expired key."""
        try:
            self.fs.cat_file(self.path, start=0, end=1)
        except OSError as error:
            if status_of(error) in _UNEXPLAINED:
                raise
