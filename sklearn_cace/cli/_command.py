"""Parse the command line and run it. The statistics load only after parsing, so --help is instant."""

import argparse
import sys
import textwrap
from collections.abc import Sequence

from .. import __version__

EXAMPLES = {"vitamin-a": "load_vitamin_a", "influenza": "load_influenza"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    from .. import compare, datasets

    trial = getattr(datasets, EXAMPLES[arguments.example])()
    print(textwrap.fill(trial.DESCR, 100), end="\n\n", file=sys.stderr)
    print(compare(trial.X, trial.y, trial.z, trial.d))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sklearn-cace", description="Complier average causal effects in randomised trials.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    purpose = "estimate the effect by several methods, side by side"
    compare = commands.add_parser("compare", help=purpose, description=purpose, allow_abbrev=False)
    compare.add_argument("--example", choices=EXAMPLES, required=True, help="a published trial")
    return parser
