"""Checks of simple arguments, with messages that say what is allowed."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

RandomState = int | np.random.Generator | np.random.RandomState | None


def check_choice(name: str, value: object, allowed: Collection[object]) -> None:
    """Require one of a few values, and suggest the nearest if it is misspelt."""
    if (value is None or isinstance(value, str)) and value in allowed:
        return
    options = ", ".join(repr(option) for option in allowed)
    raise ValueError(
        f"{name} must be one of {options}, got {value!r}.{suggest(value, allowed)}"
    )


def suggest(value: object, allowed: Collection[object]) -> str:
    """Return a sentence naming the closest allowed word, or nothing."""
    words = [option for option in allowed if isinstance(option, str)]
    close = difflib.get_close_matches(str(value).lower(), words, n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = math.inf,
    *,
    above: bool = False,
    auto: bool = False,
) -> float | None:
    """Return a finite number in range, or None for ``"auto"`` where that is allowed.

    ``above`` excludes ``low`` itself.
    """
    if auto and isinstance(value, str) and value == "auto":
        return None
    interval = f"{'(' if above else '['}{low:g}, {high:g}{']' if high < 1e300 else ')'}"
    wanted = f"{name} must be a number in {interval}" + auto * ' or "auto"'
    if isinstance(value, bool) or not isinstance(value, Real):
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{wanted}, got {value!r}.")
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high) or above and number == low:
        raise ValueError(f"{wanted}, got {value}.")
    return number


def check_count(name: str, value: Any, low: int) -> int:
    """Return a whole number that is at least ``low``."""
    wanted = f"{name} must be a whole number, {low} or more, got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise (ValueError if isinstance(value, str | float) else TypeError)(wanted)
    if int(value) < low:
        raise ValueError(wanted)
    return int(value)


def check_seed(random_state: Any) -> int:
    """Return a given seed, or draw one: from a generator, or afresh for None."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    seed = check_count("random_state, unless a generator or None,", random_state, 0)
    if seed >= 2**63:  # a saved fit could not hold it
        raise ValueError(f"random_state must be below 2**63, got {seed}.")
    return seed


def check_flag(name: str, value: object) -> bool:
    """Return True or False; a string such as ``"no"`` would pass for True."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)
