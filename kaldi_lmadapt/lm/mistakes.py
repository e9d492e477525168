"""Warnings for commands that take words as they are, where that is plainly a mistake."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.layout import has_keys
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.containers import detect_format
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.text.options import DEFAULT_OPTIONS
from kaldi_lmadapt.text.segmentation import UNSPACED
from kaldi_lmadapt.text.sentences import YES, ends_sentence
from kaldi_lmadapt.text.turns import has_turn_marks

_SOME = 0.01  # of the tokens
_ODD_SPACE = re.compile("[\x0b\x0c\x85\xa0\u1680\u2000-\u200b\u2028\u2029\u202f\u205f\u3000]")
_GLUED_SYMBOL = re.compile(r".</?s>|</?s>.")
_FIRST_LINES = 30


def _has_glued_mark(word: str) -> bool:
    if word[-1].isalnum() or not any(map(str.isalnum, word)):
        return False
    return word[-1] in ",;:，" or ends_sentence(word) == YES


def _mistakes(corpus: Corpus, vocabulary: Vocabulary | None, whole_file: bool) -> Iterator[str]:
    head = corpus.select(np.arange(min(len(corpus), _FIRST_LINES)))
    lines = "".join(" ".join(words[:200]) + "\n" for words in head)
    if whole_file and (format := detect_format(lines, corpus.name, DEFAULT_OPTIONS)):
        yield f"it seems to be {format}, and all its fields and markup count as words"
        return
    if whole_file and has_turn_marks(lines):
        yield "the lines start with speakers' names or times, which count as words"
    uses = corpus.uses()
    known = uses < 0 if vocabulary is None else vocabulary.ids(corpus.vocabulary) >= 0
    if whole_file and has_keys(corpus, known):
        firsts = (words[0] for words in head)
        yield f"the lines start with utterance ids, which count as words ({examples(firsts)})"
    ids, words = np.flatnonzero(~known & (uses > 0)), corpus.vocabulary.words
    unknown = {words[i]: count for i, count in zip(ids.tolist(), uses[ids].tolist(), strict=True)}
    odd = {word: n for word, n in unknown.items() if not (word.isascii() and word.isalpha())}

    def commonest(test: Callable[[str], object], among: Mapping[str, int], share: float) -> str:
        found = [word for word in among if test(word)]
        enough = sum(among[word] for word in found) > share * len(corpus.tokens)
        return examples(sorted(found, key=lambda word: -among[word])) if enough else ""

    if shown := commonest(_has_glued_mark, odd, _SOME):
        yield f"punctuation is glued to words ({shown})"
    if shown := commonest(_GLUED_SYMBOL.search, odd, 0):
        yield f"sentence marks are glued to words ({shown})"
    if shown := commonest(_ODD_SPACE.search, odd, 0):
        shown = _ODD_SPACE.sub(lambda space: f"<U+{ord(space[0]):04X}>", shown)
        yield f"no-break or other odd spaces do not separate words ({shown})"
    least = 2 if len(corpus.tokens) < 1.5 * len(corpus) else 8
    if shown := commonest(lambda w: sum(map(len, UNSPACED.findall(w))) > least, odd, 0.4):
        yield (
            f"the text has no spaces between words ({shown}), and must be segmented by a "
            "segmenter or into the words of a model or --vocab"
        )
    if vocabulary is not None:
        find = Conventions(vocabulary).find
        if shown := commonest(lambda word: word.isalpha() and find(word), unknown, _SOME):
            yield f"words are in another letter case than the vocabulary's ({shown})"
    elif len(corpus.tokens) and (
        shown := commonest(
            lambda word: len(word) > 1 and word.isupper() and word.lower() in unknown, unknown, 0.1
        )
    ):
        yield f"words come in both upper and lower letter case ({shown})"


def warn_of_mistakes(
    corpus: Corpus,
    vocabulary: Vocabulary | None = None,
    option: str = "--normalize-text=true",
    whole_file: bool = True,
) -> None:
    """Warn of utterance ids, markup, glued marks, odd spaces, unsegmented text and letter case.

    Args:
        corpus: a text whose words are taken as they are.
        vocabulary: the words that it is to be scored or counted with, if any.
        option: the option that would mend the text.
        whole_file: the text is a file's lines, and not words that were taken out of them.
    """
    if found := list(_mistakes(corpus, vocabulary, whole_file)):
        log.warning(
            "%s: %s. Words are taken as they are; %s normalizes them.",
            *(corpus.name, "; ".join(found), option),
        )


def warn_of_letter_case(names: Sequence[str], vocabularies: Sequence[Vocabulary]) -> None:
    """Warn of models that are to be mixed, and have the same words in different letter case."""
    first = Conventions(vocabularies[0])
    for name, vocabulary in zip(names[1:], vocabularies[1:], strict=True):
        step = len(vocabulary) // 2000 + 1
        words = [
            w for w in map(vocabulary.__getitem__, range(0, len(vocabulary), step)) if w.isalpha()
        ]
        unknown = [word for word in words if word not in vocabularies[0]]
        recased = (
            [word for word in unknown if first.find(word)] if 2 * len(unknown) > len(words) else []
        )
        if len(recased) > len(words) - len(unknown):
            log.warning(
                "%s and %s differ in letter case (%s), so the result has such words twice. "
                "Train one again with --normalize-text=true and the other's words as --vocab.",
                *(names[0], name, examples(recased)),
            )
