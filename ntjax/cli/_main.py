"""The command group, and how failures reach the user."""

import atexit
import codecs
import contextlib
import gc
import io
import os
import sys
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from ntjax._core.errors import NtjaxError
from ntjax._core.version import __version__
from ntjax.cli._batch import batch, map_field, sweep
from ntjax.cli._benchmark import benchmark
from ntjax.cli._calibrate import calibrate
from ntjax.cli._demo import demo
from ntjax.cli._invert import ebin, invert
from ntjax.cli._lines import lines
from ntjax.cli._planning import bias, resolve
from ntjax.cli._scans import scans
from ntjax.cli._simulate import simulate

_REFUSED, _INTERRUPTED = 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_SPELT_OUT = "ntjax-spelt-out"
_IN_ASCII = str.maketrans(
    {"χ": "chi", "γ": "gamma", "σ": "sigma", "µ": "u", "″": "''", "°": "deg", "×": "x", "·": " "}
    | dict.fromkeys("⁻−–", "-")
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="ntjax")
def ntjax() -> None:
    """Temperature distributions along one laser beam, from its absorption spectrum."""


for _command in (demo, invert, ebin, calibrate, scans, batch, map_field, sweep):
    ntjax.add_command(_command)
for _command in (simulate, resolve, bias, lines, benchmark):  # for planning, and chores
    ntjax.add_command(_command)


def _stop(message: str, status: int = _REFUSED) -> NoReturn:
    click.echo(f"ntjax: {' '.join(message.split())}", err=True)
    sys.exit(status)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"warning: {message}", err=True)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """A Windows code page has no ″ or γ, and of cm⁻¹ only the last sign."""
    assert isinstance(error, UnicodeEncodeError)
    end = error.end + (error.object[error.end : error.end + 1] in ("¹", "²"))
    text = error.object[error.start : end].translate(_IN_ASCII)
    return unicodedata.normalize("NFKD", text).encode("ascii", "replace").decode(), end


codecs.register_error(_SPELT_OUT, _spelt_out)


def _collect_garbage_seldom() -> None:
    """Searching JAX's objects for cycles, as it loads and at exit, is a sixth of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # the process is the command's own
        _collect_garbage_seldom()
        # Outputs have a lock of their own, and HDF5's fails on many clusters' file systems.
        os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on small matrices the others only spin
        if any(word.startswith(("--workers", "--slurm", "--scheduler")) for word in sys.argv):
            os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELT_OUT)
    # Let --regularizer name a module in the working folder; last, so that it shadows nothing.
    sys.path.append(os.curdir)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            ntjax.main(arguments, "ntjax", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        _stop(f"{error.format_message().rstrip('.')}; see --help")
    except NtjaxError as error:
        _stop(str(error))
    except (click.Abort, KeyboardInterrupt):
        _stop("interrupted; a batch or sweep goes on from here if run again", _INTERRUPTED)
    except OSError as error:
        what, cause = error.filename or "the output", error.strerror or error
        _stop(f"cannot write {what}: {cause}; mend that and run again")
    except MemoryError:
        _stop("out of memory; narrow --band, or lower --chunk-size")
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(os.curdir)
