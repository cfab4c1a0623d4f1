"""The entry point: every failure becomes one message and an exit status."""

import gc
import io
import os
import sys
from collections.abc import Sequence

from ..errors import SafectlError
from .parser import build_parser


def run() -> int:
    """As a program. Sweeping the millions of objects that the imports make would take a quarter of the run."""
    gc.set_threshold(500_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name may not fit the console's encoding
    try:
        import numpy as np

        from .commands import COMMANDS
        from .first_run import compiling_on_all_cores

        with compiling_on_all_cores(), np.errstate(all="ignore"):
            status = COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
        return status
    except SafectlError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("Interrupted. No file was left half written.", file=sys.stderr)
    except Exception as error:
        if os.environ.get("SAFECTL_DEBUG"):
            raise
        print(
            f"error: safectl_lite failed with {error!r}. Set SAFECTL_DEBUG=1 for a traceback to report.",
            file=sys.stderr,
        )
    return 1
