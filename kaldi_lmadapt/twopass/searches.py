"""Setting up a run's second search: its words, and how each group gets its graph."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace

from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.lm.matching import word_counts
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.twopass.control import Sources
from kaldi_lmadapt.twopass.embedded import EmbeddedDecoder
from kaldi_lmadapt.twopass.first_pass import embedded_graph
from kaldi_lmadapt.twopass.graph_models import GraphShrinker, pruned_to
from kaldi_lmadapt.twopass.group_models import ControlModel
from kaldi_lmadapt.twopass.new_words import new_words, survey
from kaldi_lmadapt.twopass.recogniser import Recogniser
from kaldi_lmadapt.twopass.redecode import Compiler, GraphMaker, Redecoder, Reweighter
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.twopass.spelled_words import with_unigrams
from kaldi_lmadapt.twopass.vosk_recogniser import VoskDecoder


def _embedded_search(run: Run, decoder: EmbeddedDecoder) -> tuple[Recogniser, GraphMaker, str]:
    """The embedded decoder spells new words itself. For `lookahead`, they go in one more graph."""
    sources, settings, symbols = run.sources, run.settings, decoder.symbols
    pooled = survey(run)
    candidates = new_words(sources, pooled.probabilities, symbols.labels, settings.max_new_words)
    words = [word for word in candidates if decoder.alphabet.spell(word)]
    log.info("%d new words enter the second search (%s)", len(words), examples(words) or "none")
    if unspelled := _of_text(sources, candidates.keys() - set(words)):
        log.warning(
            "the acoustic model's letters cannot spell %d new words of the text (%s)",
            *(len(unspelled), examples(unspelled)),
        )
    added = {word: label for label, word in enumerate(words, symbols.label_count)}
    symbols = SymbolTable(symbols.labels | added)
    decoder = decoder.with_symbols(symbols)
    recogniser = replace(run.first.recogniser, symbols=symbols, decoder=decoder)
    if settings.mode == "rebuild":
        return recogniser, Compiler(recogniser, settings.graph_ngrams), ""
    weights, shrink = pooled.weights.round(3), GraphShrinker(symbols, None, settings.graph_ngrams)
    mixture = sources.mixture.with_weights(weights)
    inputs = fingerprint(sources.fingerprint, weights, words)

    def graph_model() -> BackoffModel:
        pruned = run.first.recogniser.old_model  # the background has been pruned already
        assert isinstance(pruned, BackoffModel)
        others = (pruned_to(model, settings.graph_ngrams) for model in sources.models[1:])
        models = [with_unigrams(pruned, sources.spelled), *others]
        return shrink(ControlModel(models, mixture).backoff_model(shrink))

    shared = embedded_graph("shared_graph", inputs, graph_model, decoder, settings, run.workspace)
    return recogniser, Reweighter(shared, sources, weights), inputs


def _of_text(sources: Sources, words: Container[str]) -> list[str]:
    """Those of some words that the in-domain text has, commonest first."""
    counts = word_counts(sources.text) if sources.text is not None else {}
    return sorted((word for word in counts if word in words), key=lambda word: -counts[word])


def _warn_of_missing_words(run: Run) -> None:
    text, symbols = run.sources.text, run.first.recogniser.symbols
    absent = {word for word in text.vocabulary if word not in symbols.labels} if text else set()
    decoder, name = run.first.recogniser.decoder, symbols.name
    if text and isinstance(decoder, VoskDecoder):
        absent = set(decoder.directory.missing_words(text.vocabulary))
        name = str(decoder.directory.path)
    if not (missing := _of_text(run.sources, set(filter(is_word, absent)))):
        return
    if isinstance(decoder, VoskDecoder):
        remedy = "`adapt --text` lists them all, and can add them to the directory first"
    elif not run.settings.takes_new_words:
        remedy = f"--mode={run.settings.mode} adds no words; --mode=lookahead does"
    else:
        remedy = "They need pronunciations and a new graph, which the Kaldi stage makes"
    log.warning(
        "%d words of the text are not in %s, so cannot come out (%s). %s.",
        *(len(missing), name, examples(missing), remedy),
    )


def second_search(run: Run) -> tuple[Recogniser, Redecoder | None, str]:
    """Set up the second search, if the mode has one.

    Returns:
        The first pass's recogniser with the words of both passes, the search, and the fingerprint
        of a graph that the groups share.
    """
    recogniser, sources, settings = run.first.recogniser, run.sources, run.settings
    decoder, graph_inputs = recogniser.decoder, ""
    make_graph: GraphMaker
    if isinstance(decoder, EmbeddedDecoder) and settings.takes_new_words and sources.adds_anything:
        recogniser, make_graph, graph_inputs = _embedded_search(run, decoder)
    else:
        _warn_of_missing_words(run)
        if not settings.searches_again:
            return recogniser, None, ""
        if settings.mode == "reweight" or (run.is_embedded and settings.mode == "lookahead"):
            make_graph = Reweighter(recogniser, sources, sources.background_weights)
        else:
            make_graph = Compiler(recogniser, settings.graph_ngrams)
    assert recogniser.decoder is not None
    keeps_graphs = settings.mode == "rebuild" or isinstance(decoder, VoskDecoder)
    redecoder = Redecoder(recogniser.decoder, make_graph, settings, keeps_graphs)
    return recogniser, redecoder, graph_inputs
