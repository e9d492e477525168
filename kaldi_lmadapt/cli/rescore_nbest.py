"""Rescore N-best lists, and write the best transcript of each.

The lists are the text tables of Kaldi's nbest-to-linear (with --ac-cost), or JSON: lines of
{"utt": ..., "text": ..., "ac_cost": ..., "lm_cost": ...}, or what Vosk or transformers gives. With
--old-lm, that model's score is taken out of each lm_cost; without it, the new model's score
replaces the whole lm_cost. A neural LM joins after that, or alone. Without --acoustic-scale, the
scale suits the kind of costs, and an end-to-end recogniser keeps the score of its own LM.
"""

from __future__ import annotations

from dataclasses import replace

from kaldi_lmadapt.cli.common import add_word_penalty, add_words, oov_symbol
from kaldi_lmadapt.cli.options import Arguments, Parser, number, refuse_unused
from kaldi_lmadapt.cli.rescoring import add_rescoring, check_rescoring, read_groups, read_swap
from kaldi_lmadapt.cli.text_options import (
    add_spelling_options,
    text_options,
)
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import table_file
from kaldi_lmadapt.kaldi.text import write_lines, write_transcripts
from kaldi_lmadapt.lattice import nbest
from kaldi_lmadapt.lattice.nbest_costs import suitable_scale, with_whole_scores
from kaldi_lmadapt.lattice.nbest_files import read_nbest, write_json_lines
from kaldi_lmadapt.lm.corpus import Corpus
from kaldi_lmadapt.lm.mistakes import warn_of_mistakes
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.neural.request import neural_request
from kaldi_lmadapt.text.spelling import Speller


def configure(parser: Parser) -> None:
    add_words(parser, required=False)
    add_rescoring(parser)
    add_word_penalty(parser)
    parser.option("--ac-cost", "table of acoustic costs")
    parser.option("--lm-cost", "table of graph or language-model costs")
    parser.option(
        "--new-weight", "share of the new cost against the old lm_cost", 1.0, type=number(0, 1)
    )
    parser.option("--write-lm-cost", "write the new lm_cost table here")
    parser.option("--write-nbest", "write the rescored lists here, as JSON lines")
    add_spelling_options(parser, default=False)
    parser.positional("nbest", "table of words (integer labels with --words), or JSON lines")
    parser.positional("text_out", "`utterance words` lines")


def _as_scored(
    lists: nbest.NbestLists, vocabulary: Vocabulary, args: Arguments
) -> nbest.NbestLists:
    """The hypotheses in the words that the n-gram model is to score."""
    options = text_options(args)
    if options.normalize:
        return nbest.in_spelling_of(lists, Speller(vocabulary, options.language), args.nbest)
    if "--normalize-text" not in args.given_options:
        text = Corpus.from_sentences(h.words for key in list(lists)[:1000] for h in lists[key])
        warn_of_mistakes(replace(text, name=args.nbest), vocabulary, whole_file=False)
    return lists


def run(args: Arguments) -> None:
    neural = neural_request(vars(args))
    check_rescoring(args)
    symbols = SymbolTable.read(args.words) if args.words else None
    if args.ac_cost and args.old_lm and not args.lm_cost:
        raise LmAdaptError("--old-lm is taken out of the graph costs. Give them with --lm-cost.")
    lists, costs = read_nbest(args.nbest, args.ac_cost, args.lm_cost, symbols)
    if args.acoustic_scale is None:
        swaps_models = bool(args.old_lm) or "--new-weight" in args.given_options
        args.acoustic_scale = suitable_scale(costs, swaps_models)
        if costs.added_scale and not swaps_models:
            lists = with_whole_scores(lists)
    args.word_ins_penalty = args.word_ins_penalty or 0.0
    groups = read_groups(args)
    weights = args.acoustic_scale, args.word_ins_penalty
    if args.new_lm:
        swap = read_swap(args, symbols)
        scored = nbest.rescore_nbest(
            _as_scored(lists, swap.new.vocabulary, args),
            swap.new,
            old=swap.old,
            symbols=symbols,
            exact_old=args.old_scores == "exact",
            oov=oov_symbol(args),
            new_weight=args.new_weight,
            acoustic_scale=args.acoustic_scale,
            word_penalty=args.word_ins_penalty,
            groups=groups if args.cache or args.topics else None,
            references=swap.references,
        )
        written = {h.key: h.words for hypotheses in lists.values() for h in hypotheses}
        lists = {key: [replace(h, words=written[h.key]) for h in scored[key]] for key in scored}
    else:
        refuse_unused(args, "--normalize-text", "--language", because="without --new-lm")
    if neural:
        lists = neural.rescorer(symbols, oov_symbol(args)).rescore_nbest(lists, *weights, groups)
    if args.write_lm_cost:
        lines = (f"{h.key} {h.lm_cost}" for hypotheses in lists.values() for h in hypotheses)
        write_lines(lines, table_file(args.write_lm_cost))
    if args.write_nbest:
        write_json_lines(lists, args.write_nbest, args.acoustic_scale)
    best = {key: nbest.best(hypotheses, *weights).words for key, hypotheses in lists.items()}
    write_transcripts(best, table_file(args.text_out))
