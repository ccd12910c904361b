"""Argument parsing and terminal output only."""

import atexit
import gc
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from ..cluster.processes import head_start
from ..errors import InputError, RunError
from .parser import build_parser

DONE, FAILED, BAD_INPUT, STOPPED_SHORT = 0, 1, 2, 3


def _show_warning(message: Warning | str, *origin: object, **stream: object) -> None:
    print(f"mbmlmc: warning: {message}", file=sys.stderr, flush=True)


def _head_start(arguments: Namespace) -> AbstractContextManager[None]:
    starts = arguments.command in ("run", "effective", "resume") and not arguments.scheduler
    if starts and (arguments.announce or not arguments.detach):
        return head_start(arguments.workers, models=True)
    return nullcontext()


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = build_parser().parse_args(words)
    arguments.words = words
    if argv is None:  # the process is ours
        # Imports make many objects and no garbage, and at the exit none needs collecting.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    # Before NumPy loads: the cores are for the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    handlers = {
        s: signal.signal(s, signal.default_int_handler) for s in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with _head_start(arguments), warnings.catch_warnings():
            from . import cases, runs, stores

            commands = {**vars(cases), **vars(stores), **vars(runs), "list": runs.list_runs}
            warnings.showwarning = _show_warning
            return commands[arguments.command](arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (InputError, RunError, MemoryError, OSError) as error:
        print(f"mbmlmc: {str(error) or 'out of memory'}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print("mbmlmc: interrupted", file=sys.stderr)
        return STOPPED_SHORT
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
