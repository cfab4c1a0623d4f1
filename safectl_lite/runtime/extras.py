"""Libraries that only some users need."""

from importlib import import_module
from types import ModuleType

from ..errors import SafectlError


def extra_module(name: str, extra: str, purpose: str, error: type[SafectlError] = SafectlError) -> ModuleType:
    """The module, or an error with the command that installs it."""
    try:
        return import_module(name)
    except ImportError:
        raise error(f"{purpose} needs {name.split('.')[0]}. Run: pip install 'safectl_lite[{extra}]'") from None
