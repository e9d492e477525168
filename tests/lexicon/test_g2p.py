import itertools
import os
from pathlib import Path

import pytest

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.lexicon import phonetisaurus
from kaldi_lmadapt.lexicon.files import read_lexicon, with_positions
from kaldi_lmadapt.lexicon.g2p import pronounce

needs_g2p = pytest.mark.skipif(not phonetisaurus.is_installed(), reason="needs the g2p extra")
# A regular language, with phones and letters that Phonetisaurus reserves.
SOUNDS = {"ba": "b a_1", "ko": "k o|", "shi": "S i", "xé": "k s e", "_u": "} u"}


def said(*syllables):
    return tuple(" ".join(SOUNDS[syllable] for syllable in syllables).split())


@pytest.fixture
def regular(file, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    words = [word for size in (1, 2, 3) for word in itertools.product(SOUNDS, repeat=size)]
    lines = [f"{''.join(word)} {' '.join(said(*word))}\n" for word in words]
    return read_lexicon(file("<unk> spn\n" + "".join(lines)))


@needs_g2p
def test_guesses_follow_the_lexicons_own_spelling(regular):
    words = ["shixé_uba", "BAKO-SHIBA", "bákobako", "ba2", "unk", "[ba]", "ba"]
    new = pronounce(words, regular)
    assert {word: variants[0] for word, variants in new.guessed.items()} == {
        "shixé_uba": said("shi", "xé", "_u", "ba"),
        "BAKO-SHIBA": said("ba", "ko", "shi", "ba"),
        "bákobako": said("ba", "ko", "ba", "ko"),
    }
    assert new.missing == ["ba2", "unk", "[ba]"]


@needs_g2p
def test_a_model_is_trained_once_for_each_lexicon(regular, file, tmp_path):
    pronounce(["babababa"], regular)
    [model] = (tmp_path / "cache/kaldi-lmadapt").iterdir()
    os.utime(model, (1, 1))
    pronounce(["kokokoko"], regular)
    assert model.stat().st_mtime == 1
    other = read_lexicon(file("ab x y\nba y x\na x\nb y\n"))
    assert pronounce(["aab"], other).guessed["aab"][0] == ("x", "x", "y")
    with pytest.raises(LmAdaptError, match="has the phone"):
        pronounce(["baba"], other, g2p_model=model)


def test_the_users_pronunciations_win_over_a_command(cli, file, tmp_path):
    lexicon, given = file("a x\nb y\n"), file("AB y_B y_E\nab(2) x\nba y\nBA x\nunused q\n")
    options = [f"--pronunciations={given}", "--g2p=grep -v none | sed 's/$/ x y/'"]
    options += [f"--write-guessed={tmp_path}/guessed"]
    done = cli("pronounce", *options, lexicon, file("a\nAb 3\nba\n$(id)\nnone\n"), "-")
    assert done.out == "Ab y y\nAb x\nba y\n$(id) x y\n"
    assert (tmp_path / "guessed").read_text() == "$(id) x y\n"
    assert "1 words have no pronunciation (none)" in done.err


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--pronunciations=given", "given:2: c has the phone q"),
        ("--g2p=echo c q", "c has the phone q"),
        ("--g2p=false", "failed with status 1"),
    ],
)
def test_wrong_pronunciations_are_refused(cli, file, tmp_path, monkeypatch, option, message):
    monkeypatch.chdir(tmp_path)
    file("d x\nc q\n", "given")
    assert message in cli("pronounce", option, file("a x\n"), file("c\n"), "out", status=1).err
    assert not Path("out").exists()


def test_without_the_extra_words_are_reported_missing(cli, file, monkeypatch):
    monkeypatch.setattr(phonetisaurus, "is_installed", lambda: False)
    done = cli("pronounce", file("a x\n"), file("aa\n"), "-")
    assert (done.out, ".[g2p]" in done.err) == ("", True)


def test_every_form_of_a_lexicon_reads_alike(file):
    file("SIL\nx_B\nz_S\n", "lang/phones/nonsilence.txt")
    aligned = file("<eps> <eps> SIL\na a x_S\nb b x_B y_I x_E\n", "lang/phones/align_lexicon.txt")
    for name in [
        Path(aligned).parents[1],
        file("a\tx\r\nb  x y x\r\n"),
        file("a 1 x\nb 0.5 x y x\n", "lexiconp.txt"),
        file(";;; note\na 1.0 x\nb x y x # note\nb(2) x y x\n"),
    ]:
        assert read_lexicon(name).entries == {"a": [("x",)], "b": [("x", "y", "x")]}
    assert "z" in read_lexicon(aligned).phones
    assert with_positions(("x", "y", "x")) == ("x_B", "y_I", "x_E")
    assert with_positions(("x",)) == ("x_S",)


def test_a_lang_directory_may_have_numbers_for_words(file):
    aligned = file("0.5 0.5 x y\n2.5 2.5 y\n", "align_lexicon.txt")
    assert read_lexicon(aligned).entries == {"0.5": [("x", "y")], "2.5": [("y",)]}


def test_a_word_may_be_given_as_words_that_it_sounds_like(cli, file):
    lexicon = file("a x\nb y\nb x y\n")
    given = file("ab = A b\nba=b /x/\nE=mc2 = a a\nc = d\n")
    done = cli("pronounce", f"--pronunciations={given}", lexicon, file("ab\nba\nE=mc2\n"), "-")
    assert done.out == "ab x y\nab x x y\nba y x\nba x y x\nE=mc2 x x\n"
    options = f"--pronunciations={given}", "--g2p=none"
    assert "sound like d" in cli("pronounce", *options, lexicon, file("c\n"), "-", status=1).err


@needs_g2p
def test_a_hangul_syllable_that_the_lexicon_lacks_is_guessed_from_its_letters(file):
    def syllable(consonant, vowel):
        return chr(0xAC00 + 588 * consonant + 28 * vowel), f"c{consonant} v{vowel}"

    known = [syllable(c, v) for c in range(9) for v in range(9) if (c, v) != (3, 4)]
    lines = [f"{a}{b} {x} {y}\n" for (a, x), (b, y) in zip(known * 3, known[::-1] * 3, strict=True)]
    word = syllable(3, 4)[0] + syllable(1, 2)[0]
    guessed = pronounce([word], read_lexicon(file("".join(lines)))).guessed
    assert guessed[word][0] == ("c3", "v4", "c1", "v2")


def test_a_sample_of_a_large_lexicon_keeps_its_rare_letters(monkeypatch):
    monkeypatch.setattr(phonetisaurus, "_MAX_PAIRS", 5000)
    entries = {"".join(word): [word] for word in itertools.product("abcd", repeat=5)}
    sample = phonetisaurus._sample(entries | {f"a{rare}": [("a",)] for rare in "xyz"})
    assert {"ax", "ay", "az"} < set(sample)
    assert len(sample) < 210
