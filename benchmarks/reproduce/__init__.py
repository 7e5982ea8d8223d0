"""The published simulation studies. Run one as ``python -m benchmarks.reproduce.<name>``."""
