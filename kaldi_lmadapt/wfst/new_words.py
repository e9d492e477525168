"""The words of a text or a list that a directory's graph lacks. They are added, or else listed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kaldi_lmadapt.adapt.marginals import scale_words
from kaldi_lmadapt.adapt.support.new_words import with_rare_words
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lexicon.files import Entries, lexicon_lines
from kaldi_lmadapt.lm.counts import write_word_counts
from kaldi_lmadapt.lm.model import LOG_ZERO, BackoffModel, normalized
from kaldi_lmadapt.lm.vocabulary import UNKNOWN_SPELLINGS
from kaldi_lmadapt.text.spelling import Spelled
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.directory_copy import require_free
from kaldi_lmadapt.wfst.directory_writer import MISSING_WORDS, Change, DirectoryWriter, writing_copy
from kaldi_lmadapt.wfst.lexicon.extend import ADDED_WORDS, SOUNDS_LIKE, Extension
from kaldi_lmadapt.wfst.lexicon.graph import CannotAddWords
from kaldi_lmadapt.wfst.lexicon.system import LexiconOptions
from kaldi_lmadapt.wfst.reweight import factor_costs

SoundsLike = Mapping[str, Sequence[str]]  # for some words, phrases that they sound like
NO_OPTIONS = LexiconOptions()
_A_PRONUNCIATION = "a pronunciation, such as `word = words that it sounds like` in --pronunciations"


def written_words(listed: Spelled) -> dict[str, str]:
    """For each spoken form in a word list, its written form, if that can be a word of a graph."""
    return {
        spoken: word
        for spoken, word in listed.written.items()
        if listed[spoken] and is_word(word) and word.split() == [word]
    }


def _knowing(model: BackoffModel, words: Iterable[str]) -> BackoffModel:
    """The model with those of the words that it lacks, as rare ones."""
    if not (new := [word for word in words if word not in model.vocabulary]):
        return model
    model = with_rare_words(model, new)
    return normalized(model.trie, model.logprob)


class NewWords:
    """Some words, sorted into those that a directory's graph has, can gain, and cannot gain.

    Args:
        directory: the model.
        counts: the words, each with its number of uses.
        sounds_like: spoken forms for some of them.
        options: if any is set, a model that takes no new words is an error.
        add: whether to add words at all.

    Attributes:
        added: the pronunciations of the words that the graph gains.
        missing: the words that it goes on lacking, commonest first.
        needs: what adding those would take.
    """

    def __init__(
        self,
        directory: ModelDirectory,
        counts: Mapping[str, float],
        sounds_like: SoundsLike | None = None,
        options: LexiconOptions = NO_OPTIONS,
        add: bool = True,
    ) -> None:
        self._directory = directory
        self._counts = counts
        words = [word for word in counts if is_word(word) and word not in UNKNOWN_SPELLINGS]
        words.sort(key=lambda word: -counts[word])
        lacking = directory.missing_words(words)
        self.added: Entries = {}
        self.needs = _A_PRONUNCIATION if add else "--new-words=true and a beta above 0"
        self._extension = None
        for path in options.lexicon, options.tree, options.phones:
            if path and not path.exists():
                raise LmAdaptError(f"cannot read {path}: no such file. Check the path.")
        if add:
            self._warn_of_known(set(words).difference(lacking), sounds_like or {}, options)
        if add and lacking:
            try:
                extension = Extension(directory, lacking, sounds_like or {}, options)
                self.added = extension.added
                self._extension = extension if extension.added else None
            except CannotAddWords as reason:
                if options != NO_OPTIONS:
                    raise LmAdaptError(f"adding words also takes {reason}.") from None
                self.needs = str(reason)
        self.missing = [word for word in lacking if word not in self.added]
        absent = set(self.missing)
        self._usable = [word for word in words if word not in absent] if add else []

    def _warn_of_known(
        self, known: set[str], sounds_like: SoundsLike, options: LexiconOptions
    ) -> None:
        """Warn of pronunciations that come too late, since the graph has their words."""
        late = {word for word, forms in sounds_like.items() if set(forms) - {word}} & known
        earlier = self._directory.path / ADDED_WORDS
        if options.pronunciations and earlier.is_file() and Path(options.pronunciations).is_file():
            given = {word for _, word, _ in lexicon_lines(options.pronunciations)}
            late |= given & known & {word for _, word, _ in lexicon_lines(earlier)}
        if late:
            log.warning(
                "the graph has %d of these words already (%s), and they keep their pronunciations. "
                "To correct an added word, start from the model that lacks it.",
                len(late),
                examples(sorted(late)),
            )

    def around(self, change: Change) -> Change:
        """`change`, of a model that first takes in the usable words, as rare ones.

        Any probability that it gives the missing words then goes to the others.
        """

        def changed(old: BackoffModel) -> BackoffModel:
            new = _knowing(change(_knowing(old, self._usable)), self.added)
            ids = new.vocabulary.ids(word for word in self.missing if word not in old.vocabulary)
            factors = np.ones(len(new.vocabulary))
            factors[ids[ids >= 0]] = 0
            return scale_words(new, factors)

        return changed

    @contextmanager
    def writing(self, target: FileName, link: bool = False) -> Iterator[DirectoryWriter]:
        """`writing_copy`, for a copy that has the added words and a list of the missing ones."""
        with writing_copy(self._directory, target, link, self._extension) as writer:
            yield writer
            if self.missing:
                counts = {word: self._counts[word] for word in self.missing}
                write_word_counts(counts, writer.folder / MISSING_WORDS)

    def report(self, target: FileName) -> None:
        """Say what became of the words, in the copy at `target`."""
        if self.added:
            log.info(
                "added %d words (%s); %s shows how they sound",
                len(self.added),
                examples(self.added),
                Path(target, SOUNDS_LIKE),
            )
        if self.missing:
            log.warning(
                "the graph lacks %d words (%s), which cannot be recognised. %s lists them, "
                "commonest first. Adding them takes %s.",
                len(self.missing),
                examples(self.missing),
                Path(target, MISSING_WORDS),
                self.needs,
            )


def add_words(
    directory: ModelDirectory,
    words: Iterable[str],
    target: FileName,
    *,
    sounds_like: SoundsLike | None = None,
    options: LexiconOptions = NO_OPTIONS,
    link: bool = True,
) -> NewWords:
    """Write a copy of a Vosk directory that has these words too, as rare ones.

    Old words keep their ids, their pronunciations and their costs. A model with the new words can
    then be written into `ModelDirectory(target)` like any other.

    Args:
        directory: the model, which is left as it is.
        words: those that it has are passed over.
        target: a new or empty directory, or an earlier copy. It is written even if no word is new.
        sounds_like: phrases that some of the words sound like. These words need not be in `words`.
        options: the user's own files.
        link: link the files that stay the same instead of copying them.

    Returns:
        What was `added`, what is `missing`, and what those words would take, as `needs`.
    """
    require_free(directory.path, Path(target))
    new = NewWords(
        directory, dict.fromkeys([*words, *(sounds_like or ())], 1), sounds_like, options
    )
    with new.writing(target, link) as writer:
        if new.added and directory.model_files:
            writer.write_models(lambda model: with_rare_words(model, new.added))
        elif new.added:
            writer.write_reweighted(np.zeros(writer.symbols.label_count))
    return new


def write_favoured(
    directory: ModelDirectory,
    factors: Mapping[str, float],
    target: FileName,
    shown: str,
    sounds_like: SoundsLike | None = None,
    options: LexiconOptions = NO_OPTIONS,
) -> None:
    """Write a copy of a directory that has HCLG.fst and no model, with a factor for some words.

    A factor of 0 bans a word. A new word starts from the cost of a typical one.
    `shown` names the factors in messages.
    """
    if phrases := [phrase for phrase in factors if " " in phrase]:
        raise LmAdaptError(
            f"{directory.path} has only HCLG.fst, which can favour single words and not phrases "
            f"({examples(phrases, 3)}). List their words, or put the graph's G.fst in rescore/."
        )
    wanted = {word: 1 for word, factor in factors.items() if factor}
    factors = {word: factor or 10**LOG_ZERO for word, factor in factors.items()}
    new = NewWords(directory, wanted, sounds_like, options)
    with new.writing(target) as writer:
        writer.write_reweighted(factor_costs(factors, writer.symbols, shown))
    new.report(target)
