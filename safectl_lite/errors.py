"""The exceptions. Each message names the cause and the cure."""


class SafectlError(Exception):
    """Base of every deliberate error."""


class InputError(SafectlError, ValueError):
    """An argument or a stored file cannot be used."""


class LimitError(InputError):
    """The input is larger than a stated limit."""


class LogError(InputError):
    """A log cannot be read, or holds no usable plant test."""


class OutputError(SafectlError):
    """An output cannot be written, or would replace a file that is not ours."""


class NoSuchGainError(InputError, AttributeError):
    """A PID's gain was asked of another kind of controller."""
