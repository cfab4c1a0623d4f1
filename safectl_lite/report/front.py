"""What `Result.plot()` and the notebook view need. Nothing else in `tuning` looks up to this layer."""

from .figures import overview
from .page import notebook_view

__all__ = ["notebook_view", "overview"]
