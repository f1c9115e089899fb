"""The core's folders import only earlier stages, and its files form no cycle."""

import graphlib
import re
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[1] / "rust/core/src"
FILES = {
    path.relative_to(SOURCE).with_suffix("").parts: path
    for path in SOURCE.rglob("*.rs")
    if path.name not in ("lib.rs", "tests.rs")
}


def imports(module):
    """The files that a file names by `crate::` or `super::`, its tests aside."""
    code = re.sub(r"//.*", "", FILES[module].read_text().split("#[cfg(test)]")[0])
    for root, path, group in re.findall(r"\b(crate|super)::((?:\w+::)*)(\{[^}]*\}|\w+)", code):
        for name in re.findall(r"(?:^|[{,])\s*(\w+)", group):
            parts = (*(module[:-1] if root == "super" else ()), *path.split("::")[:-1], name)
            found = next(key for key in (parts[:2], parts[:1], (parts[0], "mod")) if key in FILES)
            # The dispatching macro names its own folder's exports, from wherever it is used.
            if found != (module[0], "mod"):
                yield found


def test_each_stage_imports_only_earlier_ones():
    stages = re.findall(r"^(?:pub )?mod (\w+);", (SOURCE / "lib.rs").read_text(), re.MULTILINE)
    edges = [(module, other) for module in FILES for other in imports(module)]
    assert len(edges) > 100
    assert [edge for edge in edges if stages.index(edge[1][0]) > stages.index(edge[0][0])] == []


def test_no_files_import_each_other():
    order = graphlib.TopologicalSorter({module: set(imports(module)) - {module} for module in FILES}).static_order()
    assert set(order) == set(FILES)


def test_the_optimiser_names_no_model():
    generic = [module for module in FILES if module[0] in ("problem", "continuous", "guardrails", "discrete")]
    assert [module for module in generic for other in imports(module) if other[0] == "interference"] == []
