import ast
from pathlib import Path

import aggbayes

LAYERS = [
    "common",
    "numerics",
    "data",
    "fitting",
    "paper",
    "field",
    "results",
    "api",
    "clustering",
    "metering",
    "export",
    "report",
    "studies",
    "cli",
]
PACKAGE = Path(aggbayes.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        later = LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else []
        for name in imports(path):
            impure = layer == "numerics" and name[0] in ("pandas", "pymc", "pytensor", "xarray")
            crosses = layer == "field" and name[:2] == ["aggbayes", "paper"]
            if layer == "results" and name[:2] in (["aggbayes", "field"], ["aggbayes", "paper"]):
                crosses = (path.name, name[2]) != ("models.py", "simulator")
            if impure or crosses or (name[0] == "aggbayes" and name[1] in later):
                wrong.append((path.name, ".".join(name)))
    assert wrong == []


def test_every_public_name_exists_and_is_documented():
    reference = (PACKAGE.parent / "docs/reference.md").read_text(encoding="utf-8")
    methods = [name for name in vars(aggbayes.Fit) if not name.startswith("_")]
    assert all(getattr(aggbayes, name).__doc__ for name in aggbayes.__all__)
    assert [name for name in aggbayes.__all__ if f"ab.{name}" not in reference] == []
    assert [name for name in methods if f"fit.{name}" not in reference] == []
