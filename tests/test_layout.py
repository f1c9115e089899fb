"""What import-linter cannot check about the package's layout."""

import ast
from pathlib import Path

import leap_lte
import pytest

ROOT = Path(leap_lte.__file__).parent


def is_re_export(statement):
    if isinstance(statement, ast.Assign):
        return ast.unparse(statement.targets[0]) == "__all__" and isinstance(statement.value, ast.List)
    return isinstance(statement, ast.ImportFrom) and statement.level == 1


@pytest.mark.parametrize("path", sorted(ROOT.glob("*/**/__init__.py")), ids=lambda path: path.parent.name)
def test_an_init_file_only_describes_and_re_exports(path):
    module = ast.parse(path.read_text())
    assert ast.get_docstring(module)
    assert [ast.unparse(statement) for statement in module.body[1:] if not is_re_export(statement)] == []


def test_every_folder_of_modules_is_a_package():
    """import-linter does not look into a folder without an `__init__.py`. Alembic loads its versions by path."""
    folders = {path.parent for path in ROOT.rglob("*.py")} - {ROOT / "store/migrations/versions"}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []


def test_the_top_init_file_only_loads_the_names_that_type_checkers_see():
    nodes = list(ast.walk(ast.parse((ROOT / "__init__.py").read_text())))
    assert {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)} == {
        "__getattr__",
        "__dir__",
    }
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level]
    assert {alias.asname: node.module for node in imports for alias in node.names} == leap_lte._MODULE_OF
