"""Tells what a library's error means, and words it without the secrets that it may quote."""

import re
import ssl
from http import HTTPStatus
from typing import Any

from dsarc.errors import DsarcError, cause, shown, without_secrets

INVALID_URL = "it is not a valid URL"

_LASTING = (
    *(FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError),
    *(ValueError, TypeError, NotImplementedError, ssl.SSLCertVerificationError),
)
_PASSING_STATUSES = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_PASSING_CODES = {
    *("BadDigest", "IncompleteBody", "RequestTimeout", "XAmzContentSHA256Mismatch"),
    *("ConditionalRequestConflict", "OperationAborted"),
}
"""S3 gives these a status from 400 to 499, though another attempt may succeed."""


class MissingError(DsarcError):
    """There is nothing at the URL."""


class DeniedError(DsarcError):
    """The user lacks the right to do that."""


class StatusError(Exception):
    """A web server's refusal, with the seconds after which it wants to be asked again."""

    def __init__(self, status: int, message: str, retry_after: float = 0) -> None:
        super().__init__(f"the server answered {status} {message}")
        self.status, self.message, self.retry_after = status, message, retry_after


def status_of(error: BaseException) -> int:
    """The HTTP status behind an error, or 0."""
    found = (
        getattr(error, "status", None),
        getattr(getattr(error, "response", None), "status_code", None),
        _s3_answer(error).get("ResponseMetadata", {}).get("HTTPStatusCode"),
    )
    return next((status for status in found if isinstance(status, int)), 0)


def code_of(error: BaseException) -> str:
    """S3's name for an error, such as NoSuchKey, or an empty string."""
    return str(_s3_answer(error).get("Error", {}).get("Code", ""))


def is_denial(error: Exception) -> bool:
    """Whether a right is lacking. Credentials that S3 does not accept are another matter."""
    if code := code_of(error):
        return code in ("AccessDenied", "403")
    return (
        isinstance(error, PermissionError)
        or status_of(error) == HTTPStatus.FORBIDDEN
        or (isinstance(error, OSError) and str(error).startswith("Forbidden"))  # as gcsfs says it
    )


def is_lasting(error: Exception) -> bool:
    """Whether another attempt would fail alike."""
    if 400 <= (status := status_of(error)) < 500:
        return status not in _PASSING_STATUSES and code_of(error) not in _PASSING_CODES
    return (
        status == HTTPStatus.NOT_IMPLEMENTED
        or isinstance(error, _LASTING)
        or is_denial(error)
        or re.search("Credentials|ParamValidation|error_perm", type(error).__name__) is not None
    )


def reason(error: Exception) -> str:
    text = (cause(error) if isinstance(error, OSError) else str(error)) or type(error).__name__
    if isinstance(status := getattr(error, "status", None), int) and status >= 300:
        party = "proxy" if "Proxy" in type(error).__name__ or status == 407 else "server"
        text = f"the {party} answered {status} {getattr(error, 'message', '')}"
    elif "Proxy" in type(error).__name__:
        text = f"the proxy cannot be reached: {text}"
    # These errors quote the part of a URL that they could not parse, which may be a password.
    if type(error).__name__.lower().startswith("invalidurl") or "Port could not be cast" in text:
        return INVALID_URL
    if "Invalid bucket name" in text:
        return "the bucket's name is not valid. An s3:// URL takes no user or password"
    if isinstance(error, NotImplementedError):
        return "the store does not support that"
    text = re.sub(r"\w+://\S+", lambda url: without_secrets(url[0]), text)
    text = re.sub(r"\?\S*=\S*", "", text)
    return shown(" ".join(text.split()).rstrip(".").encode(errors="replace"))


def _s3_answer(error: BaseException) -> dict[str, Any]:
    """s3fs raises an error of the system's, and gives botocore's as its cause."""
    answers = (getattr(own, "response", None) for own in (error, error.__cause__))
    return next((answer for answer in answers if isinstance(answer, dict)), {})
