"""The package's errors. Each message is one line that names the cause and the remedy."""

from collections.abc import Iterable

from ntjax._core.version import FORMAT_VERSION


class NtjaxError(Exception):
    """Base of every error that ntjax raises on purpose."""


class InputError(NtjaxError, ValueError):
    """Input that ntjax refuses. In a batch, `status` becomes the sample's status.

    `known` holds any fields of a result that could still be found, such as `column_upper`.
    """

    def __init__(
        self, message: str, status: str = "bad_input", known: dict[str, float] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.known = status, known or {}

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), (str(self), self.status, self.known)


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    names = list(choices)
    if value not in names:
        raise InputError(f"unknown {what} {value!r}; choose from {', '.join(names)}")


def require_known_format(version: object, source: object) -> None:
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{source} has format version {version}, and this ntjax reads version "
            f"{FORMAT_VERSION}; upgrade ntjax"
        )
