import numpy as np
import pytest
from example_speech import TOKENS, model_without, posteriors, spoken

from kaldi_lmadapt import Nbest, Posteriors, two_pass, write_lm
from kaldi_lmadapt.kaldi.matrices import format_matrix
from kaldi_lmadapt.lattice.nbest import Hypothesis
from kaldi_lmadapt.lm.marginal import word_marginal
from kaldi_lmadapt.twopass.estimate.hotwords import Hotwords


def heard(sentence, *rivals, share=0.5):
    """Posteriors between a sentence and others of the same length."""
    parts = [np.log(1 - share * bool(rivals)) + posteriors(spoken(sentence))]
    parts += [np.log(share / len(rivals)) + posteriors(spoken(rival)) for rival in rivals]
    return Posteriors({"u": np.logaddexp.reduce(parts).astype(np.float32)}, TOKENS)


@pytest.mark.parametrize("mode", ["lookahead", "rebuild"])
@pytest.mark.parametrize("hotwords", [["Sayl"], {"the Sayl was": 20}, "file"])
def test_a_listed_name_enters_the_search(hotwords, mode, file):
    given = heard("THE SAYL WAS DOWN")
    hotwords = file("# names\nSayl\t10\nZebedee\n") if hotwords == "file" else hotwords
    result = two_pass(given, model_without(), hotwords=hotwords, mode=mode)
    assert result.transcripts["first_pass"]["u"][1] == "SAIL"
    assert result.text["u"] == ["THE", "SAYL", "WAS", "DOWN"]
    assert result.summary["word_sources"] == {"SAYL": "hotwords"}
    assert result.model("all").score("THE SAYL") > result.model("all").score("THE ZYX")


def test_a_name_that_is_not_spoken_changes_nothing():
    given = heard("THE SAIL WAS DOWN")
    assert (
        two_pass(given, model_without(), hotwords=["Sayl", "Downs"]).text
        == two_pass(given, model_without()).text
    )


@pytest.mark.parametrize("mode", ["rescore", "lookahead", "reweight", "rebuild"])
@pytest.mark.parametrize("banned", ["sail", "the sail was down"])
def test_a_weight_of_zero_bans(banned, mode):
    given = heard("THE SAIL WAS DOWN", "THE SALT WAS DOWN", share=0.3)
    result = two_pass(given, model_without(), hotwords={banned: 0}, mode=mode)
    assert result.transcripts["first_pass"]["u"] == ["THE", "SAIL", "WAS", "DOWN"]
    assert banned.upper() not in " ".join(result.text["u"])
    assert len(result.text["u"]) >= 3


def test_an_entry_is_written_as_the_list_says(cli, file, tmp_path):
    write_lm(model_without(), tmp_path / "lm.arpa")
    table = file(b"u " + format_matrix(posteriors(spoken("THE R N L I WAS IN C PLUS PLUS"))))
    tokens = file("".join(f"{token} {column}\n" for token, column in TOKENS.items()))
    options = (
        f"--lm={tmp_path}/lm.arpa",
        f"--tokens={tokens}",
        "--hotwords=" + file("RNLI = r n l i\nC++\n"),
    )
    cli("two-pass", *options, table, out := tmp_path / "out")
    assert (out / "text").read_text() == "u THE RNLI WAS IN C++\n"
    ctm = [line.split() for line in (out / "ctm").read_text().splitlines()]
    assert [line[4] for line in ctm] == ["THE", "RNLI", "WAS", "IN", "C++"]
    assert float(ctm[1][3]) == pytest.approx(0.3, abs=0.1)
    assert (
        cli("best-path", f"--words={out}/words.txt", out / "lat.gz", "-").out
        == (out / "text").read_text()
    )


def test_a_new_word_is_reported_as_it_is_written():
    result = two_pass(heard("THE SAYL WAS DOWN"), model_without(), hotwords=["Sayle = sayl"])
    assert result.summary["new_words"] == {"Sayle": 1}


def test_rescoring_names_the_hotwords_that_cannot_come_out(caplog):
    two_pass(heard("THE SAYL"), model_without(), hotwords=["Sayl"], mode="rescore")
    assert "1 words of the hotwords" in caplog.text


def test_the_neural_model_is_told_of_them(tmp_path, monkeypatch):
    pytest.importorskip("transformers")
    from tiny_neural import save_model

    from kaldi_lmadapt.neural import context

    told = []
    hints = context.Hints.__init__
    monkeypatch.setattr(
        context.Hints, "__init__", lambda *given: told.extend(given[3]) or hints(*given)
    )
    save_model(tmp_path)
    two_pass(
        heard("THE SAYL"), model_without(), hotwords={"Sayl": 10, "tide": 0}, neural_lm=tmp_path
    )
    assert set(told) == {"SAYL"}


def test_the_static_model_sums_to_one_and_agrees_with_the_scores():
    model = model_without()
    vocabulary = model.vocabulary
    phrases = {"SAIL": 10, "THE RYE": 30, "THE TIDE WAS DOWN": 10, "SAIL THE": 5}
    hotwords = Hotwords(phrases, vocabulary, word_marginal(model))
    static = hotwords.onto(model)
    for sums in static.expectations(np.ones(len(vocabulary))):
        assert sums == pytest.approx(1, abs=1e-4)
    words = np.delete(np.arange(len(vocabulary), dtype=np.int32), vocabulary.start)
    for history in ("THE TIDE WAS", "OF AT THE", "A THE SAIL"):
        rows = np.column_stack([np.tile(vocabulary.ids(history.split()), (len(words), 1)), words])
        assert (10.0 ** hotwords.apply(rows, model.logprobs(rows))).sum() == pytest.approx(
            1, abs=1e-4
        )
    listed = static.trie.ngrams(static.order)
    assert static.logprobs(listed) == pytest.approx(
        hotwords.apply(listed, model.logprobs(listed)), abs=1e-4
    )
    assert static.score("THE TIDE WAS DOWN") > model.score("THE TIDE WAS DOWN") + 1


def test_a_banned_word_that_every_hypothesis_has_is_named(caplog):
    lists = {"u": [Hypothesis("u-1", ["THE", "SAIL"], 1, 0), Hypothesis("u-2", ["SAIL"], 2, 0)]}
    two_pass(Nbest(lists), model_without(), hotwords={"SAIL": 0, "DOUGH": 0})
    assert "1 banned words still came out (SAIL)" in caplog.text
