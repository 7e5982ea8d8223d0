"""Imports point one way, and the public interface stays as it was released."""

import ast
import inspect
import re
from pathlib import Path

import sklearn_cace as sc

PACKAGE = Path(sc.__file__).parent
ROOT = Path(__file__).parent.parent
LAYERS = [
    {"core"},
    {"report", "datasets", "files"},
    {"iv", "strata", "simulation"},
    {"forest", "bayes"},
    {"impute", "synthetic"},
    {"analysis"},
    {"cli"},
]


def imported_subpackages(path):
    """Those that a module imports when it runs, at its top or within a function."""
    own, pending = path.relative_to(PACKAGE).parts[:-1], [ast.parse(path.read_text("utf-8"))]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.ImportFrom) and node.level:
            target = (*own[: len(own) + 1 - node.level], *filter(None, (node.module or "").split(".")))
            yield from target[:1] or (alias.name for alias in node.names if alias.name != "__version__")
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "sklearn_cace" not in ast.unparse(node), f"{path} needs a relative import"
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            pending += ast.iter_child_nodes(node)


def test_imports_point_towards_core():
    rank = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for path in PACKAGE.glob("*/**/*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        assert [name for name in imported_subpackages(path) if name != own and rank[name] >= rank[own]] == [], path


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in parameters if p.name != "self" and not p.name.startswith("_")]))


def public_interface():
    exported = {name: getattr(sc, name) for name in sc.__all__ if name != "datasets"}
    exported.update({f"datasets.{name}": getattr(sc.datasets, name) for name in sc.datasets.__all__})
    for name, item in sorted(exported.items()):
        is_built_by_users = not inspect.isclass(item) or (hasattr(item, "get_params") and not inspect.isabstract(item))
        yield name + (signature(item) if is_built_by_users or name in ("CostEffectiveness", "Estimate") else "")
        ours = [base for base in getattr(item, "__mro__", ()) if base.__module__.startswith("sklearn_cace")]
        members = {member for base in ours for member in (*vars(base), *getattr(base, "__dataclass_fields__", ()))}
        for member in sorted(member for member in members if not re.fullmatch(r"_.*|set_\w+_request", member)):
            found = getattr(item, member, None)
            yield f"{name}.{member}" + (signature(found) if inspect.isroutine(found) else "")


def test_public_names_and_signatures_are_pinned():
    """Add a line to the file for a new name. Changing or removing one breaks users' programs."""
    assert list(public_interface()) == (ROOT / "tests" / "public_api.txt").read_text("utf-8").splitlines()


def test_the_reference_lists_every_public_name():
    listed = re.findall(r":: sklearn_cace\.(\S+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(
        [*set(sc.__all__) - {"datasets"}, *(f"datasets.{name}" for name in sc.datasets.__all__)]
    )
