import ast
import subprocess
import sys
from pathlib import Path

import kaldi_lmadapt


def test_type_checkers_see_the_names_that_python_gives():
    tree = ast.parse(Path(kaldi_lmadapt.__file__).read_text())
    typed = {
        name.asname: node.module.removeprefix("kaldi_lmadapt.")
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("kaldi_lmadapt.")
        for name in node.names
    }
    assert typed == kaldi_lmadapt._HOMES


def test_importing_does_not_wait_for_numpy():
    code = "import sys, kaldi_lmadapt; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_program_and_the_package_have_one_version(cli):
    assert cli("--version").out == f"{kaldi_lmadapt.__version__}\n"
    project = (Path(__file__).parents[1] / "pyproject.toml").read_text()
    assert f'\nversion = "{kaldi_lmadapt.__version__}"\n' in project
