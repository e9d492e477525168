"""Runs the manual's `sh` and `python` examples. Those marked `bash` need Kaldi or a corpus."""

import importlib
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kaldi_lmadapt
from kaldi_lmadapt.cli.demo import EXAMPLE
from kaldi_lmadapt.cli.main import COMMANDS
from kaldi_lmadapt.cli.options import Parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def user_files(cli, tmp_path, monkeypatch):
    """The files that the examples name, from the demo."""
    monkeypatch.chdir(tmp_path)
    cli("demo", "first")
    for source, name in {
        "first/background.arpa": "lm.arpa",
        "first/models/bakery/G.fst": "G.fst",
        "first/words.txt": "words.txt",
        "first/work/first_pass/bakery/lat.ark": "lat.ark",
        EXAMPLE / "collection.txt": "corpus.txt",
        EXAMPLE / "text": "ref.txt",
        EXAMPLE / "utt2group": "utt2group",
        EXAMPLE / "tokens.txt": "tokens.txt",
        EXAMPLE / "posteriors.ark.xz": "posteriors.ark.xz",
    }.items():
        shutil.copy(source, name)
    spoken = re.sub(r"^\S+ ", "", Path("ref.txt").read_text(), flags=re.MULTILINE)
    for name in ("domain.txt", "dev.txt", "test.txt", "hyp.txt"):
        Path(name).write_text(spoken)
    Path("phrases.txt").write_text("RYE FLOUR\nSOURDOUGH 20\n")
    Path("word2class").write_text("".join(f"{w} {w[0]}\n" for w in sorted(set(spoken.split()))))
    lists = [line.split(" ", 1) for line in Path("ref.txt").read_text().splitlines()]
    Path("nbest.txt").write_text("".join(f"{k}-1 THE {w}\n{k}-2 {w}\n" for k, w in lists))
    Path("ac_cost.txt").write_text("".join(f"{k}-1 1\n{k}-2 2\n" for k, _ in lists))
    cli("train", "domain.txt", "domain.arpa")


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, user_files):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in examples(page):
        program = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
        result = subprocess.run(
            [*program, "-c", code], env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert result.returncode == 0, code + result.stderr


def test_the_example_in_each_help_runs(user_files, cli):
    shutil.copy("G.fst", "HCLG.fst")
    for number in (1, 2):
        Path(f"utt{number}.slf").write_text("N=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 W=BREAD a=-1 l=-1\n")
    for name, command in COMMANDS.items():
        arguments = shlex.split(command.example)
        # The first trains a G2P model, and the second needs several runs to join.
        if name in ("pronounce", "report"):
            parser = Parser(name, "")
            importlib.import_module(f"kaldi_lmadapt.cli.{name}").configure(parser)
            parser.parse(arguments)
        else:
            cli(name, *arguments, status=0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], name


def test_the_reference_pages_match_the_code():
    for page, content in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        is_current = page.read_text("utf-8") == content
        assert is_current, f"{page.name} is out of date. Run: python docs/generate.py"
    assert all(getattr(kaldi_lmadapt, name).__doc__ for name in kaldi_lmadapt.__all__)
