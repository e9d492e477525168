import json
import subprocess
import sys
from pathlib import Path

import pytest

from kaldi_lmadapt.cli.main import COMMANDS
from kaldi_lmadapt.cli.options import Parser


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, cli, capfd):
    with pytest.raises(SystemExit) as stop:
        cli(command, "--help")
    assert stop.value.code == 0
    assert f"usage: kaldi-lmadapt {command}" in capfd.readouterr().out


def test_kaldi_s_habits(cli, file):
    text = file("u a b\n")
    assert json.loads(cli("score", "--JSON=t", text, text).out)["words"] == 2
    config = file("# a comment\n--json = true  # another\n--num_threads=1\n")
    assert cli("score", f"--config={config}", text, text).out.startswith("{")
    assert cli("score", "--json=false", f"--config={config}", "--", text, text).out.startswith(
        "%WER"
    )


@pytest.mark.parametrize(
    "arguments",
    [["scor"], ["score"], ["score", "--json=maybe", "a", "b"], ["score", "no", "files"]],
)
def test_mistakes_give_one_error_line(arguments, cli):
    result = cli(*arguments, status=1)
    assert (result.out, result.err.count("\n"), result.err[:7]) == ("", 1, "ERROR (")


def test_a_flag_with_its_value_after_a_space_is_named(cli, file):
    text = file("u a b\n")
    assert "write --json=false" in cli("score", "--json", "false", text, text, status=1).err


def test_help_does_not_wait_for_numpy():
    code = (
        "from kaldi_lmadapt.cli.main import *; main(['--help']); sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_help_shows_groups_in_order_and_then_the_example():
    parser = Parser("program", "What it does.")
    parser.example("--beam=5 in.txt")
    for title, option in ("search", "--beam"), ("text", "--text"), ("search", "--depth"):
        with parser.group(title):
            parser.option(option, "help")
    parser.positional("input", "help")
    shown = parser.format_help()
    assert shown.startswith("usage: program [options] INPUT\n")
    assert shown.endswith("e.g.:\n  program --beam=5 in.txt\n")
    parts = ["search:", "--beam", "--depth", "text:", "--text", "every command"]
    assert sorted(parts, key=shown.index) == parts


@pytest.mark.parametrize("output", ["lm.arpa", "./lm.arpa", "link.arpa", "text"])
def test_no_output_replaces_an_input(output, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("text").write_text("a b\nb a\n")
    cli("train", "text", "lm.arpa")
    Path("link.arpa").symlink_to("lm.arpa")
    before = Path(output).read_bytes()
    assert "would replace" in cli("adapt", "--text=text", "lm.arpa", output, status=1).err
    assert Path(output).read_bytes() == before


def test_no_table_replaces_an_input(cli, file):
    lattices, words = file(""), f"--words={file('<eps> 0')}"
    assert "would replace" in cli("marginals", words, f"ark,t:{lattices}", lattices, status=1).err


def test_a_file_that_a_later_option_replaces_is_named(caplog):
    parser = Parser("program", "")
    parser.option("--text", "help")
    parser.option("--mix-lm", "help", action="append")
    parser.option("--beam", "help", type=int)
    parser.parse(["--text=a", "--text=a", "--mix-lm=a", "--mix-lm=b", "--beam=1", "--beam=2"])
    assert not caplog.text
    assert parser.parse(["--text=a", "--text", "b"]).text == "b"
    assert "only the last, b," in caplog.text


def test_no_graph_or_lattice_file_is_replaced(cli, file):
    source, words = file("kept"), f"--words={file('a 1')}"
    for command in (
        ["reweight", words, f"--factors={file('a 2')}"],
        ["import-slf", "--write-words=-"],
    ):
        assert "would replace" in cli(*command, source, source, status=1).err
    assert Path(source).read_text() == "kept"


def test_two_outputs_may_not_share_a_file(cli, file, tmp_path):
    text, out = file("a b\nb a\n"), tmp_path / "out"
    assert "is both" in cli("classes", text, out, f"{tmp_path}/./out", status=1).err
    assert "is both" in cli("train", f"--write-text={out}", text, out, status=1).err
    assert not out.exists()
    cli("classes", text, "/dev/null", "/dev/null")
