"""A whole text in the spelling of a model. Each distinct token is spelled once."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.lm import layout
from kaldi_lmadapt.lm.corpus import Corpus, concatenated_ranges
from kaldi_lmadapt.lm.model import LanguageModel
from kaldi_lmadapt.lm.trie import offsets_from_sizes
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.characters import unescaped
from kaldi_lmadapt.text.code_pages import recoded
from kaldi_lmadapt.text.expressions import LONGEST_EXPRESSION, extent, needs_context
from kaldi_lmadapt.text.likelihood import vocabulary_of
from kaldi_lmadapt.text.number_words import ORDINAL_DOTS
from kaldi_lmadapt.text.numbers import DIGIT
from kaldi_lmadapt.text.segmentation import UNSPACED
from kaldi_lmadapt.text.spelling import BREAK, Speller
from kaldi_lmadapt.text.words import SHORT_UNSPACED_WORD

_NOT_PLAIN = re.compile("[^!-%'-~]")


def _rewritten(corpus: Corpus, tokens: np.ndarray, spellings: list[list[str]]) -> Corpus:
    """The text with each of `tokens` replaced by the words of its spelling."""
    flat = [word for spelling in spellings for word in spelling]
    positions = {word: at for at, word in enumerate(dict.fromkeys(flat))}
    vocabulary = Vocabulary(positions)
    sizes = np.array([len(spelling) for spelling in spellings], np.int32)
    firsts, ids = (
        offsets_from_sizes(sizes),
        np.array([*map(positions.__getitem__, flat), 0], np.int32),
    )
    # Most tokens stay one word, so only the others are looked at one by one.
    uneven = np.flatnonzero((sizes != 1)[tokens])
    types, starts, tokens = tokens[uneven], corpus.sentence_starts, ids[firsts][tokens]
    if len(uneven):
        counts = sizes[types]
        growth = np.append(0, np.cumsum(counts - 1))
        starts = (starts + growth[np.searchsorted(uneven, starts)]).astype(np.int32)
        places = concatenated_ranges(uneven + growth[:-1], counts)
        is_kept = np.ones(len(tokens) + growth[-1], bool)
        is_kept[places] = False
        kept, tokens = np.delete(tokens, uneven), np.empty(len(is_kept), np.int32)
        tokens[is_kept], tokens[places] = kept, ids[concatenated_ranges(firsts[types], counts)]
    return replace(corpus, vocabulary=vocabulary, tokens=tokens, sentence_starts=starts)


class Respeller:
    """Brings texts to a model's spelling, and keeps an account of the changes."""

    def __init__(self, model: Vocabulary | LanguageModel, language: str | None = None) -> None:
        self._vocabulary: Vocabulary = vocabulary_of(model)
        self._speller = Speller(model, language)
        self._spellings: dict[tuple[str, int], tuple[list[str], dict[str, str]]] = {}
        self._changed: Counter[tuple[str, str]] = Counter()
        self._left_out: dict[str, Counter[str]] = {}
        self._kept_letters = self._lost_letters = 0
        self._cut_into_pieces = False

    def _known(self, corpus: Corpus) -> np.ndarray:
        return self._vocabulary.ids(corpus.vocabulary) >= 0

    def __call__(self, corpus: Corpus, lines: bool = True, keys: bool = True) -> Corpus:
        """Respell a text. `lines`: they may be wrapped. `keys`: they may start with ids."""
        speller, uses = self._speller, corpus.uses()
        if (plain := self._plain(corpus, uses)) is not corpus:
            corpus, uses = plain, plain.uses()
        if keys and layout.has_keys(corpus, self._known(corpus)):
            log.info("%s: took the first field of each line for an utterance id", corpus.name)
            corpus, lines = layout.without_keys(corpus), False
            uses = corpus.uses()
        if not uses[~self._known(corpus)].any() and not speller.model.subwords:
            self._kept_letters += len(corpus.tokens)
            return corpus
        if speller.is_in_pieces(corpus.vocabulary):
            spellings = [speller.as_piece(word) for word in corpus.vocabulary]
            return _rewritten(corpus, corpus.tokens, spellings)
        known = self._known(corpus) | (uses == 0)
        has_dots = any(word[-1] == "." and word[-2:-1].isdecimal() for word in corpus.vocabulary)
        ordinal_dots = has_dots and speller.model.language in ORDINAL_DOTS
        split = layout.in_sentences(corpus, known, lines, ordinal_dots)
        return self._spelled(split, uses if split.tokens is corpus.tokens else split.uses())

    def _plain(self, corpus: Corpus, uses: np.ndarray) -> Corpus:
        """The text in Unicode, without escapes, and split at its odd spaces."""
        words = corpus.vocabulary.words
        unknown = np.flatnonzero(~self._known(corpus) & (uses > 0)).tolist()
        odd = [i for i in unknown if _NOT_PLAIN.search(words[i])]
        code_page = self._speller.code_page((words[i] for i in odd), corpus.name)
        parts = {
            i: unescaped(recoded(words[i], code_page) if code_page else words[i]).split()
            for i in odd
        }
        if all(parts[i] == [words[i]] for i in odd):
            return corpus
        return _rewritten(corpus, corpus.tokens, [parts.get(i, [w]) for i, w in enumerate(words)])

    def _expressions(self, corpus: Corpus, unknown: list[int]) -> tuple[np.ndarray, list[str]]:
        """The tokens and their types, where `$5 million` is one type followed by an empty one."""
        model, words = self._speller.model, corpus.vocabulary.words
        needy = np.zeros(len(words), bool)
        needy[[i for i in unknown if needs_context(words[i], model)]] = True
        if not needy.any():
            return corpus.tokens, words
        positions = np.flatnonzero(needy.take(corpus.tokens))
        sentences = np.searchsorted(corpus.sentence_starts, positions, "right")
        firsts, ends = corpus.sentence_starts[sentences - 1], corpus.sentence_starts[sentences]
        tokens, added, done = corpus.tokens.copy(), {"": len(words)}, 0
        for at, first, end in zip(positions.tolist(), firsts.tolist(), ends.tolist(), strict=True):
            if at < done:
                continue
            start = max(first, done, at - 1)
            near = [words[i] for i in tokens[start : min(end, at + LONGEST_EXPRESSION)].tolist()]
            before, after = extent(near[: at - start], near[at - start :], model)
            done = at + after
            if before + after > 1:
                expression = " ".join(near[at - start - before : at - start + after])
                tokens[at - before : done] = added[""]
                tokens[at] = added.setdefault(expression, len(words) + len(added))
        return tokens, [*words, *added]

    def _spell(self, token: str, uses: int) -> list[str]:
        speller = self._speller
        if (key := (token, speller.keep_unspaced)) not in self._spellings:
            speller.left_out = {}
            self._spellings[key] = speller.spell(token), speller.left_out
        words, left_out = self._spellings[key]
        for piece, reason in left_out.items():
            self._left_out.setdefault(reason, Counter())[piece] += uses
            self._lost_letters += uses * len(piece)
        if words != [token]:
            self._changed[token, " ".join(word for word in words if word != BREAK)] += uses
        return words

    def _spelled(self, corpus: Corpus, uses: np.ndarray) -> Corpus:
        speller, known = self._speller, self._known(corpus)
        if speller.model.subwords:
            known[:], self._cut_into_pieces = False, True
        if not corpus.vocabulary.lines.tobytes().isascii():
            unspaced = np.array([bool(UNSPACED.search(word)) for word in corpus.vocabulary])
            is_segmented = uses[unspaced & known].sum() > uses[unspaced].sum() / 2
            speller.keep_unspaced = SHORT_UNSPACED_WORD if is_segmented else 0
        speller.study(corpus.vocabulary.words)
        tokens, words = self._expressions(corpus, np.flatnonzero(~known & (uses > 0)).tolist())
        if tokens is not corpus.tokens:
            uses = np.bincount(tokens, minlength=len(words))
        unknown = np.flatnonzero(~np.pad(known, (0, len(words) - len(known))) & (uses > 0)).tolist()
        spellings = {i: self._spell(words[i], int(uses[i])) if words[i] else [] for i in unknown}
        lengths = np.array(list(map(len, words)))
        lengths[unknown] = [sum(map(len, spelling)) for spelling in spellings.values()]
        self._kept_letters += int(uses @ lengths)
        if all(spelling == [words[i]] for i, spelling in spellings.items()):
            return corpus
        had_words = np.diff(corpus.sentence_starts) > 0
        every = [[word] if used else [] for word, used in zip(words, uses.tolist(), strict=True)]
        for i, spelling in spellings.items():
            every[i] = spelling
        corpus = _rewritten(corpus, tokens, every)
        breaks = np.flatnonzero(corpus.tokens == corpus.vocabulary.id(BREAK))
        if not len(breaks) and np.diff(corpus.sentence_starts)[had_words].all():
            return corpus
        starts = corpus.sentence_starts - np.searchsorted(breaks, corpus.sentence_starts)
        corpus = replace(corpus, tokens=np.delete(corpus.tokens, breaks), sentence_starts=starts)
        return layout.resplit(corpus, np.append(starts, breaks - np.arange(len(breaks))))

    def report(self, name: str) -> None:
        """Log what was changed and left out. If that was most of the text, refuse it."""
        if self._changed:
            commonest = (pair for pair, _ in self._changed.most_common(6))
            log.info(
                "%s: matched %d tokens to the model's spelling (%s)",
                name,
                self._changed.total(),
                examples(f"{token} as {words or 'nothing'}" for token, words in commonest),
            )
            spoken = (item for item in self._changed.most_common() if DIGIT.search(item[0][0]))
            numbers = [f"{token} as {words}" for (token, words), _ in spoken if words]
            if numbers and not self._speller.model.writes_digits:
                language = self._speller.model.language
                log.info("%s: spelled numbers in `%s` (%s)", name, language, examples(numbers, 3))
        self._speller.report_matches(name)
        if self._cut_into_pieces and self._changed:
            log.warning(
                "%s: the model has subword units (%s), so each word was cut into the fewest of "
                "them. To get the cuts of the model's own tokenizer, apply that first.",
                *(name, self._speller.model.subwords),
            )
        for reason, tokens in self._left_out.items():
            shown = examples(token for token, _ in tokens.most_common(6))
            message = f"{name}: left out {tokens.total()} tokens ({shown}) {reason}."
            if self._lost_letters > self._kept_letters:
                raise LmAdaptError(f"{message} That is most of the text, so check the model too.")
            log.warning("%s", message)
