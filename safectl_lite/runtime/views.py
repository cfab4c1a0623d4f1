"""How a log, a model or a result shows itself without its layer knowing the report's.

As with pandas' plotting back ends, `plot()` and `print()` find the code that draws by its name, at the call.
"""

from importlib import import_module
from types import ModuleType


def views() -> ModuleType:
    """The module that has a function for each view."""
    return import_module("safectl_lite.jobs.views")
