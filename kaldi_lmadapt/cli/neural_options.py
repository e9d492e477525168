"""The options of neural rescoring, which `two-pass`, `tune` and the rescoring commands share."""

from __future__ import annotations

from kaldi_lmadapt.cli.options import Arguments, Parser, number, refuse_unused
from kaldi_lmadapt.neural.settings import NeuralRequest, NeuralSettings


def add_neural(parser: Parser) -> None:
    usual = NeuralSettings()
    with parser.group("Neural LM (needs the `neural` extra)"):
        parser.option(
            "--neural-lm",
            "rescore last with this causal Hugging Face model, such as HuggingFaceTB/SmolLM2-135M",
            metavar="NAME_OR_FOLDER",
        )
        parser.option("--neural-topic", "a line about the speech, read first", metavar="TEXT")
        parser.option("--neural-words", "words or phrases to expect, one on each line")
        parser.flag("--neural-context", "read the group's earlier hypotheses", usual.context)
        parser.option("--neural-weight", "weight of its costs", usual.weight, type=number(0))
        parser.option(
            "--neural-graph-weight",
            "weight of the graph costs beside them",
            usual.graph_weight,
            type=number(0),
        )
        parser.option(
            "--neural-word-penalty", "cost added for each word", usual.word_penalty, type=number()
        )
        parser.option(
            "--neural-effort", "how widely it searches", usual.effort, type=number(0.01, 1e6)
        )
        parser.flag("--neural-check", "leave out a model of another language", usual.check_language)
        parser.option("--neural-device", "default: cuda if there is one, else cpu", metavar="NAME")


def neural_request(args: Arguments) -> NeuralRequest | None:
    """What the options ask for, or None without `--neural-lm`."""
    if not args.neural_lm:
        given = sorted(option for option in args.given_options if option.startswith("--neural-"))
        refuse_unused(args, *given, because="without the name of a model in --neural-lm")
        return None
    settings = NeuralSettings(
        weight=args.neural_weight,
        graph_weight=args.neural_graph_weight,
        word_penalty=args.neural_word_penalty,
        context=args.neural_context,
        effort=args.neural_effort,
        check_language=args.neural_check,
    )
    phrases: tuple[str, ...] = ()
    if args.neural_words:
        from kaldi_lmadapt.text.word_list import read_word_list

        phrases = tuple(read_word_list(args.neural_words, None))
    return NeuralRequest(
        args.neural_lm, settings, args.neural_topic or "", phrases, args.neural_device
    )
