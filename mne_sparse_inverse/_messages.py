"""Log lines, warnings and progress, in MNE's manner."""

import inspect
import logging
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

import mne

Verbose = bool | str | int | None
T = TypeVar("T")

logger = logging.getLogger("mne")
_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_silent = ContextVar("silent", default=False)


def log_level(verbose: Verbose) -> AbstractContextManager[object]:
    """Apply ``verbose`` for the length of a ``with`` block."""
    return nullcontext() if verbose is None else mne.use_log_level(verbose)


def warn(message: str) -> None:
    """Warn at the user's line, whatever the log level: these concern the result."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
    if _silent.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)


@contextmanager
def collected_warnings(silent: bool = False) -> Iterator[list[str]]:
    """Yield the list of our warnings in this block, after those of enclosing ones.

    With ``silent`` the list starts empty, and giving them is left to the caller.
    """
    messages = [] if silent else list(_collected.get() or ())
    tokens = _collected.set(messages), _silent.set(silent or _silent.get())
    try:
        yield messages
    finally:
        _collected.reset(tokens[0])
        _silent.reset(tokens[1])


def listed(names: list[str], most: int = 5) -> str:
    """Join the first few names."""
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def progress(items: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Yield the items, with a progress bar if there are several and MNE is verbose."""
    if total > 1 and logger.isEnabledFor(logging.INFO):
        yield from mne.utils.ProgressBar(items, max_value=total, mesg=what)
    else:
        yield from items
