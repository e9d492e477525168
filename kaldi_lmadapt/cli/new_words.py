"""Writing a model directory for a text or a list that has words which its graph lacks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from kaldi_lmadapt.adapt.marginals import scale_words
from kaldi_lmadapt.adapt.support.new_words import with_rare_words
from kaldi_lmadapt.cli.options import Arguments, Parser, refuse_unused
from kaldi_lmadapt.cli.pronounce import add_g2p, pronounce_with
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.lexicon.files import Entries, Lexicon
from kaldi_lmadapt.lm.counts import write_word_counts
from kaldi_lmadapt.lm.model import BackoffModel, normalized
from kaldi_lmadapt.lm.vocabulary import UNKNOWN_SPELLINGS
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.directory_writer import MISSING_WORDS, Change, kept_small, writing_copy
from kaldi_lmadapt.wfst.extension import ADDED_WORDS, Extension, GraphSources
from kaldi_lmadapt.wfst.reweight import factor_costs

OPTIONS = "--lexicon", "--tree", "--phones", "--pronunciations", "--g2p", "--g2p-model"


def add_new_words(parser: Parser) -> None:
    with parser.group("adding words to a Vosk model, which takes Kaldi's programs"):
        file = {"type": Path, "metavar": "FILE"}
        parser.option("--lexicon", "the model's lexicon, lang or dictionary directory", **file)
        parser.option("--tree", "its decision tree (default: am/tree)", **file)
        parser.option("--phones", "its phones.txt (default: in it, or beside those two)", **file)
        add_g2p(parser)


def _extension(
    args: Arguments, directory: ModelDirectory, missing: Sequence[str], add: bool
) -> tuple[Extension | None, str]:
    """A lexicon with the missing words, if one can be made, and what the words still left need."""

    def pronunciations(words: Sequence[str], lexicon: Lexicon) -> Entries:
        return pronounce_with(args, words, lexicon).entries

    if not add:
        refuse_unused(args, *OPTIONS, because="with --new-words=false or --beta=0")
        return None, "--new-words=true and a beta above 0"
    sources = GraphSources.find(directory, args.lexicon, args.tree, args.phones)
    needs, asked = "; ".join(sources.lacking()), args.given_options.intersection(OPTIONS)
    if needs and asked:
        raise LmAdaptError(f"adding words also takes {needs}.")
    if needs or not missing:
        return None, needs
    if directory.static_graph and not asked:
        return None, f"--lexicon={sources.lexicon}; a slower lookahead graph then replaces HCLG.fst"
    try:
        extension = Extension(sources, missing, pronunciations)
    except LmAdaptError as error:
        if asked:
            raise
        return None, f"other files than those in the directory: {str(error).rstrip('.')}"
    return extension if extension.added else None, "--pronunciations"


def _knowing(words: Sequence[str], change: Change) -> Change:
    """`change`, of a model that first takes in those of the words that it lacks, as rare ones."""

    def changed(model: BackoffModel) -> BackoffModel:
        if new := [word for word in words if word not in model.vocabulary]:
            model = with_rare_words(model, new)
            model = normalized(model.trie, model.logprob)
        return change(model)

    return changed


def _forgetting(words: Sequence[str], change: Change) -> Change:
    """`change`, after which any probability that it gave these words goes to the others."""

    def changed(old: BackoffModel) -> BackoffModel:
        new = change(old)
        ids = new.vocabulary.ids(word for word in words if word not in old.vocabulary)
        factors = np.ones(len(new.vocabulary))
        factors[ids[ids >= 0]] = 0
        return scale_words(new, factors)

    return changed


def write_boosted_graph(
    args: Arguments, directory: ModelDirectory, weights: Mapping[str, float]
) -> None:
    """Write LM_OUT for a directory that has HCLG.fst and no model: only words can be favoured."""
    refuse_unused(args, *OPTIONS, because="on a model that has only HCLG.fst")
    if phrases := [phrase for phrase in weights if " " in phrase]:
        raise LmAdaptError(
            f"{directory.path} has only HCLG.fst, which can favour single words and not phrases "
            f"({examples(phrases, 3)}). List their words, or put the graph's G.fst in rescore/."
        )
    costs = factor_costs(weights, directory.symbols, args.phrases)
    with writing_copy(directory, args.lm_out) as writer:
        writer.write_reweighted(costs)
        if missing := directory.missing_words(weights):
            write_word_counts(dict.fromkeys(missing, 1), writer.folder / MISSING_WORDS)


def write_directory(
    args: Arguments,
    directory: ModelDirectory,
    change: Change,
    counts: Mapping[str, float],
    add: bool,
    may_grow: bool,
) -> None:
    """Write LM_OUT. Words of `counts` that the graph lacks are added if they can be, or listed."""
    words = [w for w in counts if is_word(w) and w not in UNKNOWN_SPELLINGS]
    words.sort(key=lambda word: -counts[word])
    missing = directory.missing_words(words)
    extension, needs = _extension(args, directory, missing, add)
    if extension:
        missing = [word for word in missing if word not in extension.added]
    if add:
        absent = set(missing)
        change = _knowing([word for word in words if word not in absent], change)
    change = _forgetting(missing, change)
    if not may_grow:
        change = kept_small(directory, change)
    outdated = extension.outdated if extension else ()
    with writing_copy(directory, args.lm_out, without=outdated) as writer:
        if extension:
            extension.write_models(change, writer)
        else:
            writer.write_models(change)
        if missing:
            write_word_counts(
                {word: counts[word] for word in missing}, writer.folder / MISSING_WORDS
            )
    if extension:
        listed = Path(args.lm_out, ADDED_WORDS)
        log.info(
            "added %d words (%s); see %s", len(extension.added), examples(extension.added), listed
        )
    if missing:
        log.warning(
            "the graph lacks %d words (%s), which cannot be recognised. %s lists them, commonest "
            "first. Adding them takes %s.",
            *(len(missing), examples(missing), Path(args.lm_out, MISSING_WORDS)),
            needs,
        )
