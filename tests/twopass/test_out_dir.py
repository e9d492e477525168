import os

import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.twopass.output.files import RUN_FILES, SUMMARY, run_directory


def publish(root, *further, inputs=()):
    names = [*RUN_FILES, *further]
    with run_directory(root, inputs).replacing(names):
        for name in names:
            (root / name).write_text("made")


def files_in(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", [*RUN_FILES, "work/input/notes", "models/all/G.fst", "models"])
def test_a_file_that_no_run_made_is_not_replaced(name, tmp_path, file):
    file("mine", name)
    with pytest.raises(LmAdaptError, match="no earlier run made it"):
        publish(tmp_path, "models/all/G.fst")
    assert files_in(tmp_path) == {name}
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    "given",
    [
        "out/lat.gz",
        "./out/../out/text",
        "ark,s,cs:out/lat.gz",
        "ark:gunzip -c out/lat*.gz|",
        "ark:lattice-copy ark:out/lat.gz ark:- |",
        "link",
        ["other", "out/models/old/G.fst"],
        "out/work/graph/HCLG.fst",
    ],
)
def test_an_earlier_output_is_not_replaced_while_it_is_an_input(given, tmp_path, file, monkeypatch):
    monkeypatch.chdir(tmp_path)
    publish(tmp_path / "out", "models/old/G.fst")
    file("", "out/work/lock"), file("", "out/work/graph/HCLG.fst")
    os.symlink("out/text", "link")
    with pytest.raises(LmAdaptError, match="is an input"):
        run_directory(tmp_path / "out", [None, object(), given])


def test_a_rerun_removes_its_stale_files_and_no_others(tmp_path, file):
    publish(tmp_path, "adapted.txt", "models/a/G.fst", "models/b/G.fst")
    mine = file("mine", "models/b/final.mdl")
    publish(tmp_path, "models/c/G.fst", inputs=[mine])
    assert files_in(tmp_path) == {".outputs", *RUN_FILES, "models/c/G.fst", "models/b/final.mdl"}
    assert not (tmp_path / "models/a").exists()
    file("mine", "adapted.txt")
    with pytest.raises(LmAdaptError, match=r"adapted\.txt"):
        publish(tmp_path, "adapted.txt")


def test_a_link_in_an_output_s_place_is_not_written_through(tmp_path, file):
    publish(tmp_path / "out")
    (tmp_path / "out/text").unlink()
    (tmp_path / "out/text").symlink_to(file("references"))
    with pytest.raises(LmAdaptError, match="in the way"):
        publish(tmp_path / "out")


def test_an_interrupted_run_has_no_summary_and_still_owns_its_files(tmp_path):
    publish(tmp_path)
    with (
        pytest.raises(KeyboardInterrupt),
        run_directory(tmp_path, []).replacing([*RUN_FILES, "extra"], SUMMARY),
    ):
        (tmp_path / "extra").write_text("made")
        raise KeyboardInterrupt
    assert not (tmp_path / "summary.json").exists()
    publish(tmp_path)
    assert files_in(tmp_path) == {".outputs", *RUN_FILES}


def test_tuning_in_a_data_directory_does_not_make_its_text_ours(tmp_path, file):
    run_directory(tmp_path, [file("references", "text")], outputs=())
    file("", "work/lock")
    with pytest.raises(LmAdaptError, match="in the way"):
        run_directory(tmp_path, [])


def test_a_list_of_outputs_cannot_reach_outside(tmp_path, file):
    file("mine", "precious"), file("kaldi-lmadapt outputs 1\n../precious\n", "out/.outputs")
    with pytest.raises(LmAdaptError, match="list of outputs"):
        publish(tmp_path / "out")
