import json
import random

import pytest
from reference import random_sentences

from kaldi_lmadapt.scoring.error_rate import count_errors
from kaldi_lmadapt.scoring.phrases import score_phrases


def test_errors_equal_kaldialign_s():
    kaldialign = pytest.importorskip("kaldialign")
    for reference, hypothesis in zip(
        random_sentences(0, 300), random_sentences(1, 300), strict=True
    ):
        ours, theirs = (
            count_errors(reference, hypothesis),
            kaldialign.edit_distance(reference, hypothesis),
        )
        assert (ours.insertions, ours.deletions, ours.substitutions) == (
            theirs["ins"],
            theirs["del"],
            theirs["sub"],
        )


def test_a_missing_hypothesis_counts_as_deletions(cli, file):
    result = cli("score", file("u1 a b c\nu2 d e\n"), file("u1 a x c y\n"))
    assert result.out == "%WER 80.00 [ 4 / 5, 1 ins, 2 del, 1 sub ]\n"
    assert "u2" in result.err


def test_characters_and_json(cli, file):
    result = json.loads(cli("score", "--json", "--cer", file("u ab cé\n"), file("u abc e\n")).out)
    assert (result["errors"], result["words"], result["wer"]) == (1, 4, 25)


def test_references_without_keys_are_refused(cli, file):
    assert "utterance id" in cli("score", file("a b\n"), file("u a b\n"), status=1).err


def test_lemma_errors_and_a_comparison(cli, file):
    references = file("".join(f"u{i} cats sleep\n" for i in range(20)))
    singular = file("".join(f"u{i} cat sleep\n" for i in range(20)))
    assert cli("score", "--lemmas", file("cats cat\n"), references, singular).out.startswith(
        "%LER 0.00"
    )
    result = json.loads(
        cli("score", "--json", "--interval", "--compare", singular, references, references).out
    )
    assert (result["interval"], result["comparison"]["gain"]) == ([0, 0], 100)
    assert result["comparison"]["wilcoxon_p"] < 1e-4


def test_long_utterances_equal_kaldialign_s_however_far_they_are_shifted():
    kaldialign, rng = pytest.importorskip("kaldialign"), random.Random(0)
    words = [str(number) for number in range(1500)]
    pairs = [(words[:1000], words[400:1400]), (words[450:], words[:1100]), (words, words[::3])]
    pairs += [[rng.choices("abc", k=rng.randint(200, 700)) for _ in "rh"] for _ in range(10)]
    for pair in pairs:
        ours, theirs = count_errors(*pair), kaldialign.edit_distance(*pair)
        assert (ours.errors, ours.insertions) == (theirs["total"], theirs["ins"])


def test_a_listed_word_counts_though_two_substitutions_would_cost_as_little():
    assert score_phrases({"u": ["a", "b"]}, {"u": ["c", "c", "a"]}, [["a"]]).correct == 1
