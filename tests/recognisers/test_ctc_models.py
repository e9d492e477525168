"""The posteriors of CTC models as people have them: word pieces, no separator, NumPy, logits."""

import io
import json

import numpy as np
import pytest
from example_speech import SENTENCES, TOKENS, model_without, posteriors, spoken

from kaldi_lmadapt import Corpus, LmAdaptError, Posteriors, train, two_pass, write_lm
from kaldi_lmadapt.recognisers.ctc.tokens import read_token_files

SAID = "THE DOUGH WAS WET AT HIGH TIDE"


def peaks(columns, size, blank=0):
    path = [each for column in columns for each in (blank, column, column)] + [blank]
    return np.log(np.eye(size)[path] * 0.999 + 0.001 / size).astype(np.float32)


def trained_sentencepiece(folder, kind):
    sentencepiece = pytest.importorskip("sentencepiece")
    stream = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=map(str.lower, SENTENCES),
        model_writer=stream,
        vocab_size=120,
        model_type=kind,
        character_coverage=1,
        minloglevel=2,
    )
    (folder / "bpe.model").write_bytes(stream.getvalue())
    model = sentencepiece.SentencePieceProcessor(model_proto=stream.getvalue())
    return folder / "bpe.model", model.get_piece_size(), lambda text: model.encode(text.lower())


def trained_tokenizer(folder, kind):
    tokenizers = pytest.importorskip("tokenizers")
    model = getattr(tokenizers, kind)()
    model.train_from_iterator(map(str.lower, SENTENCES), vocab_size=330, show_progress=False)
    model.save(str(folder / "tokenizer.json"))
    return (
        folder / "tokenizer.json",
        model.get_vocab_size(),
        lambda text: model.encode(f" {text}".lower(), add_special_tokens=False).ids,
    )


@pytest.fixture(params=["unigram", "bpe", "BertWordPieceTokenizer", "ByteLevelBPETokenizer"])
def pieces(request, tmp_path):
    """A real tokenizer's file, and posteriors of a text in its pieces, with the blank last."""
    make = trained_sentencepiece if request.param.islower() else trained_tokenizer
    path, size, encode = make(tmp_path, request.param)
    return lambda text: Posteriors({"u": peaks(encode(text), size + 1, size)}, path, blank=size)


def test_pieces_are_decoded_by_the_tokenizer_s_own_cut(pieces):
    text = " ".join(SENTENCES[:3])
    result = two_pass(pieces(text), model_without())
    assert result.text["u"] == result.transcripts["first_pass"]["u"] == text.split()
    starts = [word.start for word in result.times["u"]]
    assert starts == sorted(set(starts))


def test_pieces_have_default_weights_of_their_own(pieces):
    def weights(speech, **given):
        settings = two_pass(speech, model_without(), mode="rescore", **given).summary["settings"]
        return settings["acoustic_scale"], settings["word_penalty"]

    assert weights(pieces(SAID)) == (3.5, 0)
    assert weights(pieces(SAID), word_penalty=2) == (3.5, 2)
    assert weights(Posteriors({"u": posteriors(spoken(SAID))}, TOKENS)) == (1.4, 1)


@pytest.mark.parametrize("source", [{"text": [SAID] * 3}, {"hotwords": ["dough"]}, {}])
def test_a_new_word_of_pieces_comes_out(source, pieces):
    result = two_pass(pieces(SAID), model_without("DOUGH"), **source)
    assert "DOUGH" not in result.transcripts["first_pass"]["u"]
    assert result.text["u"][:2] == ["THE", "DOUGH"]


def test_a_token_list_finds_its_tokenizer_or_else_cuts_much_as_that_would(tmp_path, file):
    path, _, encode = trained_sentencepiece(tmp_path, "unigram")
    lines = "".join(
        f"{token} {column}\n" for token, column in read_token_files(path).columns.items()
    )
    words = sorted(set(" ".join(SENTENCES).split()))

    def agreement(name):
        alphabet = read_token_files(file(lines, name)).alphabet("<s>", None)
        return np.mean([list(alphabet.spell(word)) == encode(word) for word in words])

    assert agreement("tokens.txt") == 1 > agreement("elsewhere/tokens.txt") > 0.85


@pytest.mark.parametrize("listed", [[], ["|"]])
def test_a_model_without_a_separator(listed):
    sentences = ["今天 天气 很 好", "我们 去 北京"]
    tokens = {
        token: column
        for column, token in enumerate(
            ["<pad>", *listed, *dict.fromkeys("".join(sentences).replace(" ", ""))]
        )
    }
    matrices = {
        f"u{n}": peaks([tokens[c] for c in s.replace(" ", "")], len(tokens))
        for n, s in enumerate(sentences)
    }
    result = two_pass(Posteriors(matrices, tokens), train(Corpus.from_sentences(sentences)))
    assert [" ".join(words) for words in result.text.values()] == sentences
    assert [word.start for word in result.times["u1"]] == pytest.approx([0, 0.14, 0.2], abs=0.03)


@pytest.mark.parametrize(
    ("letters", "heard"), [("STRAEDIß", "DIE|STRAßE"), ("straedi", "die|strasse")]
)
def test_a_letter_that_has_no_capital(letters, heard):
    tokens = {token: column for column, token in enumerate(["<pad>", "|", *letters])}
    speech = Posteriors({"u": peaks(map(tokens.get, heard), len(tokens))}, tokens)
    result = two_pass(speech, train(Corpus.from_sentences(["die straße", "die rede"])))
    assert result.text["u"] == ["die", "straße"]


def test_the_files_beside_a_vocab_json_count(file):
    file(json.dumps({"<s>": 4, "</s>": 5}), "added_tokens.json")
    file(json.dumps({"word_delimiter_token": "/"}), "tokenizer_config.json")
    name = file(json.dumps({"<pad>": 0, "|": 1, "/": 2, "a": 3}), "vocab.json")
    alphabet = read_token_files(name).alphabet(None, None)
    assert (alphabet.size, alphabet.separator, alphabet.spell("a|")) == (6, 2, (3, 1))


FORMS = {
    "u.npy": lambda path, matrix: np.save(path, matrix),
    "logits/u.npy": lambda path, matrix: np.save(path, matrix + np.arange(len(matrix))[:, None]),
    "batch/u.npy": lambda path, matrix: np.save(path, matrix[None].astype(np.float16)),
    "fortran/u.npy": lambda path, matrix: np.save(path, np.asfortranarray(matrix.astype(">f8"))),
    "all.npz": lambda path, matrix: np.savez(path, u=matrix),
    "u.npz": lambda path, matrix: np.savez_compressed(path, matrix),
}


@pytest.mark.parametrize("name", FORMS)
def test_numpy_files_and_logits_give_the_same_words_and_times(name, tmp_path, cli, file):
    matrix = posteriors(spoken(SAID))
    (path := tmp_path / "in" / name).parent.mkdir(parents=True)
    FORMS[name](path, matrix)
    write_lm(model_without(), tmp_path / "lm.arpa")
    options = f"--lm={tmp_path}/lm.arpa", "--tokens=" + file(json.dumps(TOKENS))
    cli("two-pass", *options, path.parent if "/" in name else path, tmp_path / "out")
    expected = two_pass(Posteriors({"u": matrix}, TOKENS), model_without())
    assert (tmp_path / "out/ctm").read_text() == (expected.out_dir / "ctm").read_text()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((2, 5, 32)), "shape"),
        (np.zeros((5, 32), int), "int64"),
        (np.array([{}]), "cannot read"),
    ],
)
def test_other_arrays_are_refused(array, message, tmp_path):
    np.save(tmp_path / "u.npy", array)
    with pytest.raises(LmAdaptError, match=message):
        two_pass(Posteriors(tmp_path / "u.npy", TOKENS), model_without())
