"""Checks of arguments that are settings, not data."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._typing import Seed
from ._warnings import warn


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Quote values for a message, cutting a long list short."""
    shown = [repr(value.item() if isinstance(value, np.generic) else value) for value in values]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    if not isinstance(value, Hashable) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_between(
    name: str, value: Any, low: float, high: float, *, open_below: bool = False, open_above: bool = False
) -> None:
    inside = isinstance(value, Real) and low <= float(value) <= high
    if not inside or (open_below and value == low) or (open_above and value == high):
        lower, upper = "above" if open_below else "at least", "below" if open_above else "at most"
        limits = [f"{word} {limit:g}" for word, limit in ((lower, low), (upper, high)) if np.isfinite(limit)]
        raise ValueError(f"{name} must be a number{', ' if limits else ''}{' and '.join(limits)}; got {value!r}.")


def check_alpha(alpha: Any) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives a 95% interval); got {alpha!r}.")
    if float(alpha) > 0.5:
        warn(f"alpha={alpha} gives a {1 - alpha:.0%} interval. For {alpha:.0%}, use alpha={1 - alpha:.6g}.")


def position(key: Any, names: Sequence[Hashable], kind: str) -> int:
    """Find a column by name or, where no name is a number, by position."""
    if isinstance(key, bool | np.bool_):
        raise ValueError(f"Give each {kind} by name or position, not as {key}.")
    if key in names:
        return names.index(key)
    positional = isinstance(key, Integral) and not any(isinstance(name, Integral) for name in names)
    if positional and 0 <= key < len(names):
        return int(key)
    raise ValueError(unknown_name(key, names, kind))


def unknown_name(key: Any, names: Sequence[Hashable], kind: str) -> str:
    by_spelling = {str(name).lower(): name for name in names}
    nearest = difflib.get_close_matches(str(key).lower(), by_spelling, n=1)
    hint = f" Did you mean {by_spelling[nearest[0]]!r}?" if nearest else ""
    known = f"the choices are {listing(names, 15)}" if names else "none was given"
    return f"There is no {kind} {key!r}: {known}.{hint}"


def positions(keys: Any, names: Sequence[Hashable], kind: str) -> list[int]:
    """Find one column or several, each once."""
    several = isinstance(keys, Iterable) and not isinstance(keys, str)
    return list(dict.fromkeys(position(key, names, kind) for key in (keys if several else [keys])))


def as_generator(random_state: Seed) -> np.random.Generator:
    """The one way to turn a ``random_state`` into random numbers."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"random_state must be None, a non-negative integer or a NumPy generator; got {random_state!r}."
        ) from error
