"""Log lines, warnings and progress, in MNE's manner."""

import inspect
import logging
import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

import mne

Verbose = bool | str | int | None
T = TypeVar("T")

logger = logging.getLogger("mne")
_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_silent = ContextVar("silent", default=False)
_lock, _depth, _found = threading.Lock(), 0, logging.NOTSET


@contextmanager
def log_level(verbose: Verbose) -> Iterator[None]:
    """Apply ``verbose`` for the length of a ``with`` block, or of a function.

    MNE's level is global, and its calls in several threads restore each other's. So the
    last thread to leave restores the level that the first one found.
    """
    global _depth, _found
    with _lock:
        _depth += 1
        _found = logger.level if _depth == 1 else _found
    try:
        with nullcontext() if verbose is None else mne.use_log_level(verbose):
            yield
    finally:
        with _lock:
            _depth -= 1
            if _depth == 0:
                logger.setLevel(_found)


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
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def progress(items: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Yield the items, with a progress bar if there are several and MNE is verbose."""
    if total > 1 and logger.isEnabledFor(logging.INFO):
        yield from mne.utils.ProgressBar(items, max_value=total, mesg=what)
    else:
        yield from items
