"""No module of psu_env imports itself by way of others, even inside a function or for its types alone."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import psu_env


def import_order(package):
    """The modules of a package's folder, each after all that it imports."""
    files = {
        ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): file
        for file in package.rglob("*.py")
    }
    imports = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imports[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import, which this test cannot follow"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
                imports[module] |= {name if name in files else node.module for name in names}
    return list(
        TopologicalSorter({module: imports[module] & files.keys() for module in files}).static_order()
    )


def test_psu_env_has_no_circle_of_imports():
    order = import_order(Path(psu_env.__file__).parent)
    assert order.index("psu_env.scenario.definition") < order.index("psu_env.replay.rollout")


def test_an_import_inside_a_function_counts(tmp_path):
    (package := tmp_path / "ring").mkdir()
    (package / "low.py").write_text("def later():\n    from ring import high\n")
    (package / "high.py").write_text("from ring.low import later\n")
    with pytest.raises(CycleError):
        import_order(package)
