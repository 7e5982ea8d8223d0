"""``python -m sklearn_cace`` is the ``sklearn-cace`` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
