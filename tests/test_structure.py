"""Rules of docs/architecture.md that no linter checks."""

import ast
import collections
from pathlib import Path

import ntjax

ROOT = Path(ntjax.__file__).parent
MODULES = {
    path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")
}


def test_packages_import_each_other_through_their_init():
    for path, module in MODULES.items():
        for node in (node for node in ast.walk(module) if isinstance(node, ast.ImportFrom)):
            top, package, *inner = [*node.module.split("."), ""]
            if top == "ntjax" and package not in ("", "_core", path.parts[0]):
                named = inner + [alias.name for alias in node.names]
                assert not any(name.startswith("_") for name in named), (path, node.module)


def test_a_constant_or_a_type_has_one_meaning():
    meanings = collections.defaultdict(set)
    for node in (node for module in MODULES.values() for node in module.body):
        names = [node.name] if isinstance(node, ast.ClassDef) else []
        for target in node.targets if isinstance(node, ast.Assign) else ():
            names += [n.id for n in ast.walk(target) if isinstance(n, ast.Name) and n.id.isupper()]
        for name in names:
            meanings[name.lstrip("_")].add(ast.unparse(node))
    assert {name: found for name, found in meanings.items() if len(found) > 1} == {}
