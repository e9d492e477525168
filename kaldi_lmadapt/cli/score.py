"""Compare hypotheses with references. A missing hypothesis counts as deletions.

Kaldi text is scored as by compute-wer. TRN, and STM with CTM, are scored as by sclite.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from kaldi_lmadapt.cli.options import Arguments, Parser, refuse_unused
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.tables import table_file
from kaldi_lmadapt.lm.lemmas import lemmatizer
from kaldi_lmadapt.scoring.error_rate import Errors, Transcripts, count_errors, total
from kaldi_lmadapt.scoring.files import FORMATS, TranscriptFile, paired, read_references
from kaldi_lmadapt.scoring.phrases import PhraseScore, score_phrases
from kaldi_lmadapt.scoring.significance import (
    FEWEST_UTTERANCES,
    TOO_FEW_UTTERANCES,
    compare,
    wer_interval,
)
from kaldi_lmadapt.scoring.spelling import common_speller, respelled, warn_of_spelling, words_of
from kaldi_lmadapt.text.options import TextOptions
from kaldi_lmadapt.text.word_list import read_word_list


def configure(parser: Parser) -> None:
    parser.flag("--json", "print errors, words, wer (percent) and the rest as JSON")
    parser.option("--format", "of both files (default: by their content)", choices=FORMATS)
    parser.flag("--normalize-text", "score lower-case spoken words, without punctuation or tags")
    parser.option("--language", "of numbers and letter case, such as en", metavar="CODE")
    parser.flag("--cer", "count characters, spaces aside, in place of words")
    parser.option(
        "--lemmas",
        "count lemmas: a language code, or a file of `word lemma` lines",
        metavar="SOURCE",
    )
    parser.option("--word-list", "words and phrases: give their recall, precision and F-score")
    parser.flag("--interval", "give the 95% bootstrap interval too")
    parser.option("--compare", "hypotheses of a baseline: test whether HYP differs from them")
    parser.positional("ref", "references: Kaldi text, TRN or STM")
    parser.positional("hyp", "hypotheses: Kaldi text, TRN or CTM")


def _read_pair(
    args: Arguments, reference: TranscriptFile, name: str
) -> tuple[Transcripts, Transcripts]:
    file = TranscriptFile.read(table_file(name), "ctm" if args.format == "stm" else args.format)
    references, hypotheses = paired(reference, file)
    if not args.normalize_text:
        warn_of_spelling((reference.name, file.name), (references, hypotheses))
        return references, hypotheses
    speller = common_speller(args.language, references, hypotheses)
    return respelled(references, speller, reference.name), respelled(hypotheses, speller, file.name)


def _phrase_figures(score: PhraseScore) -> tuple[dict[str, Any], str]:
    rates = {"recall": score.recall, "precision": score.precision, "f_score": score.f_score}
    recall, precision, f_score = ("-" if r is None else f"{r:.2f}" for r in rates.values())
    return asdict(score) | rates, (
        f"word list: recall {recall} [ {score.correct} / {score.in_references} ], "
        f"precision {precision} [ {score.correct} / {score.in_hypotheses} ], F-score {f_score}"
    )


def _units(args: Arguments) -> tuple[str, Callable[[Any], Any]]:
    """The name of the rate, and what it counts in an utterance's words."""
    if args.cer and args.lemmas:
        raise LmAdaptError("give --cer or --lemmas, not both.")
    if args.lemmas:
        lemma = lemmatizer(args.lemmas)
        return "LER", lambda words: list(map(lemma, words))
    return ("CER", "".join) if args.cer else ("WER", list)


def run(args: Arguments) -> None:
    if not (args.normalize_text or args.word_list):
        refuse_unused(args, "--language", because="without --normalize-text or --word-list")
    measure, units = _units(args)
    reference = read_references(table_file(args.ref), args.format)

    def errors_of(references: Transcripts, hypotheses: Transcripts) -> list[Errors]:
        return [
            count_errors(units(words), units(hypotheses.get(key, ())), reference.is_nist)
            for key, words in references.items()
        ]

    pair = _read_pair(args, reference, args.hyp)
    errors = errors_of(*pair)
    result = total(errors)
    record: dict[str, Any] = {"errors": result.errors, **asdict(result), "wer": result.wer}
    lines = [result.line(measure)]
    if (args.interval or args.compare) and len(errors) < FEWEST_UTTERANCES:
        log.warning(TOO_FEW_UTTERANCES)
    if args.interval:
        record["interval"] = wer_interval(errors)
        lines.append("95% interval {:.2f} to {:.2f}".format(*record["interval"]))
    if args.word_list:
        known, options = dict.fromkeys(sorted(words_of(*pair))), TextOptions(language=args.language)
        listed = read_word_list(args.word_list, known, 1, options)
        written = (
            form.lower() if args.normalize_text else form for form in listed.written.values()
        )
        phrases = [line.split(" ") for line in (*listed, *written)]
        record["word_list"], line = _phrase_figures(score_phrases(*pair, phrases))
        lines.append(line)
    if args.compare:
        comparison = compare(errors_of(*_read_pair(args, reference, args.compare)), errors)
        record["comparison"] = asdict(comparison)
        low, high = comparison.gain_interval
        lines += [
            f"relative gain {comparison.gain:.2f}% (95% interval {low:.2f} to {high:.2f})",
            f"probability of improvement {comparison.probability_of_improvement:.3f}",
            f"paired t-test p {comparison.t_test_p:.3g}, Wilcoxon p {comparison.wilcoxon_p:.3g}",
        ]
    print(json.dumps(record) if args.json else "\n".join(lines))
