import random

import numpy as np
import pytest
from kaldi_files import FOLDER, SYMBOLS

from kaldi_lmadapt import BackoffModel, LmAdaptError, SymbolTable, write_lm
from kaldi_lmadapt.lattice.word_check import require_own_words
from kaldi_lmadapt.lm.vocabulary import Vocabulary

WORDS = [f"w{number}" for number in range(8000)]
ZIPF = 1 / np.random.default_rng(0).permutation(np.arange(1, len(WORDS) + 1)) ** 1.2
MODEL = BackoffModel.from_unigrams(
    Vocabulary(["<s>", "</s>", *WORDS]), np.r_[-99, -1, np.log10(0.9 * ZIPF / ZIPF.sum())]
)


def spoken(seed, count):
    return random.Random(seed).choices(range(1, len(WORDS) + 1), ZIPF, k=count)


@pytest.mark.parametrize("count", [0, 5, 60, 500])
def test_the_right_table_passes_in_silence(caplog, count):
    for seed in range(10):
        require_own_words(spoken(seed, count), SymbolTable.for_words(WORDS), MODEL)
    assert not caplog.text


@pytest.mark.parametrize(
    ("words", "shift"),
    [
        (["new", *WORDS], r"\+1"),
        ([*WORDS[:4000], "new", "newer", *WORDS[4000:]], r"\+2"),
        ([*WORDS[1:], "new"], "-1"),
    ],
)
def test_a_shifted_table_is_refused(words, shift):
    with pytest.raises(LmAdaptError, match=f"does not belong.* moved by {shift}"):
        require_own_words(spoken(0, 500), SymbolTable.for_words(words), MODEL)


def test_a_permuted_table_gets_a_warning(caplog):
    words = random.Random(0).sample(WORDS, len(WORDS))
    require_own_words(spoken(0, 500), SymbolTable.for_words(words), MODEL)
    assert "may not belong" in caplog.text


def test_rescoring_and_two_pass_check_their_lattices(cli, file, tmp_path):
    write_lm(MODEL, lm := tmp_path / "lm.bin")
    paths = (
        "".join(f"{i} {i + 1} {w} 9,0,\n" for i, w in enumerate(spoken(n, 50))) for n in range(9)
    )
    lattices = "ark:" + file("".join(f"u{n}\n{path}50\n\n" for n, path in enumerate(paths)))
    for status, words in enumerate([WORDS, ["new", *WORDS]]):
        SymbolTable.for_words(words).write(table := tmp_path / "words.txt")
        for command in (
            [
                "rescore-lattice",
                f"--old-lm={lm}",
                f"--new-lm={lm}",
                lattices,
                f"ark:{tmp_path}/new",
            ],
            ["two-pass", f"--lm={lm}", lattices, tmp_path / f"out{status}"],
        ):
            messages = cli(*command, f"--words={table}", status=status).err
            assert ("does not belong" in messages) == bool(status)


def test_a_g_fst_shows_that_a_word_was_inserted_in_its_table(cli, tmp_path):
    words = [word for word in SYMBOLS.labels if word != "<eps>"]
    SymbolTable.for_words(["new", *words]).write(table := tmp_path / "words.txt")
    grammar, lattices = FOLDER / "old.fst", f"ark:{FOLDER / 'compact.ark'}"
    rescore = f"--old-lm={grammar}", f"--new-lm={FOLDER / 'new.arpa'}", lattices, "ark:/dev/null"
    for command in ["check", grammar], ["rescore-lattice", *rescore]:
        assert "not #0" in cli(*command, f"--words={table}", status=1).err
