"""The demo's synthetic speech and text, as objects."""

from functools import cache

import numpy as np

from kaldi_lmadapt import Corpus, Posteriors, SymbolTable, train
from kaldi_lmadapt.cli.demo import EXAMPLE
from kaldi_lmadapt.kaldi.groups import read_utt2group
from kaldi_lmadapt.kaldi.matrices import read_matrices
from kaldi_lmadapt.kaldi.text import read_table
from kaldi_lmadapt.wfst.alphabet import Alphabet

MATRICES = dict(read_matrices(EXAMPLE / "posteriors.ark.xz"))
TOKENS = SymbolTable.read(EXAMPLE / "tokens.txt").labels
ALPHABET = Alphabet(TOKENS, "tokens")
GROUPS, REFERENCES = read_utt2group(EXAMPLE / "utt2group"), read_table(EXAMPLE / "text")
COLLECTION = EXAMPLE / "collection.txt"
SENTENCES = [line for line in COLLECTION.read_text().splitlines() if line]


def speech(*keys):
    return Posteriors({key: MATRICES[key] for key in keys or MATRICES}, TOKENS)


def sentences_with(word):
    return [line for line in SENTENCES if word in line.split()]


@cache
def model_without(word=None):
    """A model of the example's text, which has never seen a word."""
    return train(Corpus.from_sentences(line for line in SENTENCES if word not in line.split()))


def posteriors(frames, sure=0.999):
    """A frame for each character, where `_` is the blank and a space the separator."""
    columns = [{"_": ALPHABET.blank, " ": ALPHABET.separator}.get(c, TOKENS.get(c)) for c in frames]
    matrix = np.full((len(frames), ALPHABET.size), (1 - sure) / (ALPHABET.size - 1))
    matrix[np.arange(len(frames)), columns] = sure
    return np.log(matrix).astype(np.float32)


def spoken(sentence, pause=5):
    """Frames for `posteriors`: each letter and then a blank, and some blanks before and after."""
    return "_" * pause + "".join(f"{letter}_" for letter in f"{sentence} ") + "_" * pause
