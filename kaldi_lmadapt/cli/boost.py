"""Make listed words and phrases likelier. New words are added.

Each line of the list is a word or a phrase, perhaps followed by its own weight; 0 bans it.
Rescoring cannot bring back a word that the first pass pruned, so decode again with the result
where you can.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from kaldi_lmadapt.adapt.boost import DEFAULT_MAX_ORDER, boost
from kaldi_lmadapt.cli.model_change import ModelChange, add_model_change
from kaldi_lmadapt.cli.new_words import add_new_words, lexicon_options
from kaldi_lmadapt.cli.options import Arguments, Parser, count, number, refuse_unused
from kaldi_lmadapt.cli.text_options import add_text_options, text_options
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.text import write_lines
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.text.likelihood import Words
from kaldi_lmadapt.text.spelling import Spelled
from kaldi_lmadapt.text.word_list import DEFAULT_WEIGHT, LEAST_WEIGHT, MOST_WEIGHT, read_word_list
from kaldi_lmadapt.wfst.new_words import write_favoured, written_words


def configure(parser: Parser) -> None:
    parser.option(
        "--weight",
        "how many times likelier, for a line with no weight",
        DEFAULT_WEIGHT,
        type=number(LEAST_WEIGHT, MOST_WEIGHT),
    )
    parser.option(
        "--max-order",
        "how far long phrases may raise the model's order; KenLM loads up to 6",
        DEFAULT_MAX_ORDER,
        type=count,
    )
    add_text_options(parser, containers=False)
    parser.positional("phrases", "`words [weight]` lines, a table, or JSON")
    add_model_change(parser)
    add_new_words(parser)


def _without_aliases(phrases: Spelled) -> Spelled:
    """The list without `key` of `quay_quay_key`, since a model cannot write one as the other."""
    plain = {typed for spoken, typed in phrases.typed.items() if spoken.upper() == typed.upper()}
    aliases = [
        spoken
        for spoken, written in phrases.written.items()
        if written in plain and spoken.upper() != written.upper()
    ]
    if aliases:
        log.info(
            "left out %d other spellings of listed phrases (%s), which would come out as they are",
            len(aliases),
            examples(aliases),
        )
    left_out = set(aliases)
    return Spelled(item for item in phrases.items() if item[0] not in left_out)


def _as_written(listed: Spelled, written: Mapping[str, str], known: Words) -> Spelled:
    """The list with the written word in place of each spoken form, if a model has that word."""
    replaced = {spoken: word for spoken, word in written.items() if word in known}
    rest = Spelled(item for item in listed.items() if item[0] not in replaced)
    rest.typed = {spoken: listed.typed[spoken] for spoken in rest}
    rest.written = {spoken: word for spoken, word in listed.written.items() if spoken in rest}
    words = {word: listed[spoken] for spoken, word in replaced.items()}
    return Spelled(_without_aliases(rest) | words)


def run(args: Arguments) -> None:
    job = ModelChange(args)
    with job.in_little_memory():
        _boost(args, job)


def _boost(args: Arguments, job: ModelChange) -> None:
    options = lexicon_options(args, job)
    directory = job.directory
    spelling = job.vocabulary if directory and not directory.model_files else job.model
    listed = read_word_list(args.phrases, spelling, args.weight, text_options(args))
    written = written_words(listed) if directory and directory.acoustic_model else {}
    sounds_like: dict[str, list[str]] = {}
    for spoken, word in written.items():
        sounds_like.setdefault(word, []).append(spoken)
    phrases = _as_written(listed, written, sounds_like)
    if args.write_text:
        write_lines((f"{phrase}\t{w:g}" for phrase, w in phrases.items()), args.write_text)
    if directory and not directory.model_files:
        refuse_unused(args, "--max-order", because="on a model that has only HCLG.fst")
        write_favoured(directory, phrases, args.lm_out, args.phrases, sounds_like, options)
        return

    def boosted(model: BackoffModel) -> BackoffModel:
        usable = _as_written(listed, written, model.vocabulary) if written else phrases
        return boost(model, usable, max_order=args.max_order)

    wanted = (phrase for phrase, weight in phrases.items() if weight)
    words = Counter(word for phrase in wanted for word in phrase.split(" "))
    job.write(boosted, words, sounds_like=sounds_like, options=options, may_grow=True)
