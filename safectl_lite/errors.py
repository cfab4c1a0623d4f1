"""The exceptions. Each message names the cause and the cure."""


class SafectlError(Exception):
    """Base of every deliberate error."""


class InputError(SafectlError, ValueError):
    """An argument or a stored file cannot be used."""


class LimitError(InputError):
    """The input is larger than a stated limit."""


class LogError(InputError):
    """A log cannot be read, or holds no usable plant test."""


class ChoiceError(LogError):
    """A log can be read once the user has chosen among its loops, which each have a line of text, or its signals."""

    def __init__(self, message: str, loops: dict[str, str] | None = None, signals: list[str] | None = None) -> None:
        super().__init__(message)
        self.loops, self.signals = loops or {}, signals or []


class OutputError(SafectlError):
    """An output cannot be written, or would replace a file that is not ours."""


class NoSuchGainError(InputError, AttributeError):
    """A PID's gain was asked of another kind of controller."""
