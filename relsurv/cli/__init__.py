"""The command line: a thin shell over the library."""

from __future__ import annotations

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from relsurv.cli.parser import parse
from relsurv.errors import RelsurvError, RelsurvWarning
from relsurv.io.inputs import protecting
from relsurv.results import printable

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Results go to standard output, notes and errors to standard error."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _tell(f"note: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output is UTF-8 everywhere, so that no label is lost to a code page.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RelsurvWarning)
            warnings.showwarning = show
            args = parse(sys.argv[1:] if argv is None else list(argv))
            # The commands are imported only now, so that --help stays instant.
            module, function = args.run.split(".")
            with protecting():
                getattr(importlib.import_module(f"relsurv.cli.{module}"), function)(args)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RelsurvError, OSError) as error:
        _tell(f"error: {error}")
        return 1
    except MemoryError:
        _tell("error: Out of memory. Use fewer levels or breaks, or a folder of Parquet files.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _tell(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)
