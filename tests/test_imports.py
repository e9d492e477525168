import ast
from graphlib import TopologicalSorter
from pathlib import Path

import kaldi_lmadapt

ROOT = Path(kaldi_lmadapt.__file__).parent


def module_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def test_no_modules_import_each_other_as_they_load():
    paths = {module_of(path): path for path in ROOT.rglob("*.py")}
    imported = {}
    for module, path in paths.items():
        statements = ast.parse(path.read_bytes()).body
        imported[module] = {
            inner if (inner := f"{statement.module}.{alias.name}") in paths else statement.module
            for statement in statements
            if isinstance(statement, ast.ImportFrom)
            for alias in statement.names
        } & paths.keys()
    assert sum(map(len, imported.values())) > 1000
    TopologicalSorter(imported).prepare()  # raises on a cycle, and names it
