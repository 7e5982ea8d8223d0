"""Reading data files."""

from ._read import read_data

__all__ = ["read_data"]
