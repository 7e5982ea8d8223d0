"""The package's warnings, and a record of them for ``summary()``."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning


class CACEWarning(UserWarning):
    """Something about the data or the fit that a reader of the result should know."""


class WeakInstrumentWarning(CACEWarning):
    """Assignment barely moves take-up, so a Wald interval may not cover."""


class FitWarning(CACEWarning, ConvergenceWarning):
    """A model separated, stopped on a boundary or did not converge."""


_record: ContextVar[list[str] | None] = ContextVar("sklearn_cace_warnings", default=None)


def warn(message: str, category: type[CACEWarning] = CACEWarning) -> None:
    """Warn at the user's own line, and add the message to the record being kept."""
    record = _record.get()
    if record is not None and message not in record:
        record.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("sklearn_cace."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn`. They still reach the user, and threads do not mix."""
    messages: list[str] = []
    token = _record.set(messages)
    try:
        yield messages
    finally:
        _record.reset(token)
