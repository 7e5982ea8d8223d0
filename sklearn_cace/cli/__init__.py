"""The ``sklearn-cace`` command."""

from ._command import main

__all__ = ["main"]
