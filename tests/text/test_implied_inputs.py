"""An output may not replace a file that is read without being named."""

from pathlib import Path


def test_a_document_of_a_folder_and_the_words_of_a_grammar_stay(cli, file, tmp_path):
    notes, words = (
        file("a b\nb a\n", "docs/notes.txt"),
        file("<eps> 0\na 1\nb 2\n#0 3\n", "words.txt"),
    )
    lm, grammar, docs = tmp_path / "lm.arpa", tmp_path / "G.fst", tmp_path / "docs"
    cli("train", notes, lm)
    cli("compile", f"--words={words}", lm, grammar)
    assert "would replace" in cli("adapt", f"--text={docs}", lm, notes, status=1).err
    assert "would replace" in cli("index", docs, notes, status=1).err
    assert "would change" in cli("boost", notes, grammar, words, status=1).err
    assert Path(notes).read_text() == "a b\nb a\n"
    assert Path(words).read_text().startswith("<eps>")
    for _ in range(2):  # a model in the folder is not read, so a rerun may replace it
        cli("adapt", f"--text={docs}", lm, docs / "new.arpa")
