"""The options of neural rescoring, which `two-pass`, `tune` and the rescoring commands share."""

from __future__ import annotations

from kaldi_lmadapt.cli.options import Parser, number
from kaldi_lmadapt.neural.settings import NeuralSettings


def add_neural(parser: Parser) -> None:
    # The parser has no defaults for these, so that a setting without its model can be refused.
    usual = NeuralSettings()
    with parser.group("a neural LM (needs the `neural` extra)"):
        parser.option(
            "--neural-lm",
            "rescore last with this causal Hugging Face model, such as HuggingFaceTB/SmolLM2-135M",
            metavar="NAME_OR_FOLDER",
        )
        parser.option("--neural-topic", "a line about the speech, read first", metavar="TEXT")
        parser.option("--neural-words", "words or phrases to expect, as `boost` reads them")
        parser.flag("--neural-context", "read the group's earlier hypotheses (default: true)", None)
        for name, meaning, default, kind in (
            ("weight", "weight of its costs", usual.weight, number(0)),
            ("graph-weight", "weight of the graph costs", usual.graph_weight, number(0)),
            ("word-penalty", "cost added for each word", usual.word_penalty, number()),
            ("effort", "how widely it searches", usual.effort, number(0.01, 1e6)),
        ):
            parser.option(f"--neural-{name}", f"{meaning} (default: {default})", type=kind)
        parser.flag("--neural-check", "leave out a model of another language (default: true)", None)
        parser.option("--neural-device", "default: cuda if there is one, else cpu", metavar="NAME")
