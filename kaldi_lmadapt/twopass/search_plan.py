"""Setting up a run's second search: its new words, and the model that all the groups share."""

from __future__ import annotations

from dataclasses import dataclass, replace

from kaldi_lmadapt.adapt.support.new_words import with_unigrams
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import SymbolTable, is_word
from kaldi_lmadapt.lm.matching import word_counts
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.interface import Pruner, Search, SearchModel, SearchPlan
from kaldi_lmadapt.storage.workspace import fingerprint
from kaldi_lmadapt.twopass.estimate.group_models import ControlModel, GroupModel
from kaldi_lmadapt.twopass.estimate.hypotheses import Hypotheses
from kaldi_lmadapt.twopass.estimate.neural_counts import counted
from kaldi_lmadapt.twopass.new_words import new_words, survey
from kaldi_lmadapt.twopass.run import Run
from kaldi_lmadapt.wfst.shrinking import pruned_to


@dataclass(frozen=True)
class _PruningFirst:
    """Prunes a model before it loses any words."""

    shrink: Pruner

    @property
    def size(self) -> float:
        return self.shrink.size

    def __call__(self, model: BackoffModel) -> BackoffModel:
        return self.shrink(pruned_to(model, int(self.size)))


def _plans(run: Run) -> list[SearchPlan]:
    """The control's plan, and then the run's own if neural counts make that another."""
    sources = run.sources
    options = run.options
    only_background = sources.mixture.with_weights(sources.background_weights)
    plain = ControlModel(sources.models, only_background)
    marginal = sources.marginal(sources.background_weights)
    background = SearchModel(sources.vocabulary, marginal, plain.factors, plain.backoff_model)
    heard = run.counts and run.counts.heard
    adds_anything = sources.adds_anything or heard
    if not (run.recogniser.adds_words and options.takes_new_words and adds_anything):
        return [SearchPlan(background)]
    surveyed = survey(run)
    symbols = run.first.symbols
    known = symbols.labels.keys() - run.recogniser.missing_words(symbols.labels, symbols)
    words = new_words(sources, surveyed.probabilities, known, options.max_new_words)
    weights = surveyed.weights.round(3)

    models = list(sources.models)
    pruned = run.first.graph_model
    is_pruned = run.first.had_background and pruned is not sources.supplied.background
    if is_pruned and isinstance(pruned, BackoffModel):
        models[0] = with_unigrams(pruned, sources.added)  # to save pruning the background again
    control = ControlModel(models, sources.mixture.with_weights(weights))

    def plan(model: GroupModel, *inputs: object) -> SearchPlan:
        whole = sources.search_model(model, weights)
        pooled = replace(whole, backoff_model=lambda by: whole.backoff_model(_PruningFirst(by)))
        inputs = sources.fingerprint, weights, *inputs
        return SearchPlan(background, pooled, fingerprint(*inputs), list(words))

    if not (run.counts and heard):
        return [plan(control)]
    hypotheses = Hypotheses.of_text(surveyed.text, sources.vocabulary, sources.mixture.order)
    model = counted(control, run.counts.pooled, sources.marginal(weights), hypotheses)
    return [replace(plan(control), name="control_graph"), plan(model or control, heard.fingerprint)]


def _warn_of_missing_words(run: Run, symbols: SymbolTable) -> None:
    text = run.sources.supplied.text
    counts = {} if text is None else word_counts(text)
    in_text = sorted(filter(is_word, counts), key=lambda word: -counts[word])
    words = list(dict.fromkeys([*run.sources.listed_words, *in_text]))
    if not (missing := run.recogniser.missing_words(words, symbols)):
        return
    remedy = run.recogniser.how_to_add_words
    if remedy and not run.options.takes_new_words:
        remedy = f"--mode={run.options.mode} adds no words; --mode=lookahead does"
    if remedy:
        source = " or ".join(
            ["the hotwords"] * bool(run.sources.listed_words) + ["the text"] * bool(counts)
        )
        message = "%d words of %s are not in %s, so cannot come out (%s). %s."
        log.warning(message, len(missing), source, symbols.name, examples(missing), remedy)


def second_searches(run: Run) -> tuple[Search | None, Search | None]:
    """The run's second search and the control's, if its mode has one.

    The two differ only in a graph that has neural counts. Words that stay out of reach are named.
    """
    first = run.first
    if not run.options.searches_again:
        _warn_of_missing_words(run, first.symbols)
        return None, None
    plans = _plans(run)[0 if run.searches_control else -1 :]
    plans[-1] = plan = replace(plans[-1], keeps_large_graphs=run.options.write_models)
    searches = [
        run.recogniser.second_search(first, each, run.options, run.workspace) for each in plans
    ]
    search = searches[-1]
    if plan.pooled:
        missing = set(run.recogniser.missing_words(plan.new_words, search.symbols))
        added = [word for word in plan.new_words if word not in missing]
        log.info("%d new words enter the second search (%s)", len(added), examples(added) or "none")
    _warn_of_missing_words(run, search.symbols)
    return search, searches[0]
