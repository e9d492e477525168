"""The embedded recogniser: its graph, its search, and posteriors from audio, in CPU seconds."""

from __future__ import annotations

import argparse
import json
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import kaldifst
import numpy as np
from measure import OURS, Row, absolute, run

from kaldi_lmadapt import Rescorer, compare_systems, read_lm, word_errors
from kaldi_lmadapt.kaldi.data_dir import read_speech
from kaldi_lmadapt.kaldi.symbols import BACKOFF
from kaldi_lmadapt.kaldi.text import read_transcripts
from kaldi_lmadapt.recognisers.audio import read_samples
from kaldi_lmadapt.recognisers.ctc.acoustic import DEFAULT_MODEL, AcousticModel
from kaldi_lmadapt.recognisers.ctc.decoder import EmbeddedDecoder, spellable_symbols
from kaldi_lmadapt.recognisers.ctc.posteriors import checked_posteriors, read_posteriors
from kaldi_lmadapt.recognisers.ctc.recogniser import CTC_DEFAULTS, PIECE_WEIGHTS
from kaldi_lmadapt.recognisers.ctc.tokens import read_token_files
from kaldi_lmadapt.wfst.shrinking import pruned_to

Transcripts = Mapping[str, Sequence[str]]

LETTERS = Path("data/posteriors/tokens.txt")
GRAPH = "embedded graph from the small model, pruning included"
SEARCH = "embedded first pass and rescoring of noisy speech"
MEMORY = "peak memory of `two-pass` with the large model"
POSTERIORS = "posteriors from audio, with `--quantize`"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--noisy", type=absolute, help="a folder with logp.ark and text")
    parser.add_argument("--noisy-audio", type=absolute, help="the audio of those utterances")
    parser.add_argument(
        "--pieces",
        type=absolute,
        help="the tokenizer of a pieces.npz in that folder; see egs/pieces",
    )
    parser.add_argument("--audio-seconds", type=float, default=500, help="how much of it to use")
    parser.add_argument("--pyctcdecode", type=absolute, help="a Python with pyctcdecode and kenlm")


class Recogniser:
    """The first pass and the rescoring of `two-pass`, over small.bin."""

    def __init__(self, folder: Path, tokens: Path) -> None:
        self.folder = folder
        self.tokens = read_token_files(tokens)
        self.alphabet = self.tokens.alphabet(None, None)
        self._settings = replace(CTC_DEFAULTS, **(PIECE_WEIGHTS if self.alphabet.mark else {}))
        model = read_lm("small.bin")
        self.symbols = spellable_symbols(model.vocabulary.words, self.alphabet)
        in_graph = pruned_to(model, self._settings.graph_ngrams)
        self._posteriors: dict[str, np.ndarray] = {}
        self._decoder = EmbeddedDecoder(
            self._posteriors, self.alphabet, self.symbols, self._settings
        )
        self._graph = self._decoder.build(in_graph, folder)
        self._rescore = Rescorer(in_graph, model, self.symbols)

    def transcribe(self, posteriors: Mapping[str, np.ndarray]) -> Transcripts:
        for key, matrix in posteriors.items():
            self._posteriors[key] = checked_posteriors(key, matrix, self.alphabet)
        weights = self._settings.acoustic_scale, self._settings.word_penalty
        return {
            key: self.symbols.spell(self._rescore(lattice).best_path(*weights))
            for key, lattice in self._decoder.decode(self._graph, list(posteriors), self.folder)
        }


def _wers(references: Transcripts, ours: Transcripts, theirs: Transcripts) -> str:
    references = {key: references[key] for key in ours}
    words = sum(map(len, references.values()))
    rates = (f"{word_errors(references, found).wer:.2f}" for found in (ours, theirs))
    chance = compare_systems(references, theirs, ours).wilcoxon_p
    return f"WER {' against '.join(rates)}, on {words:,} words (Wilcoxon p = {chance:.2g})"


def _general_graph_seconds(recogniser: Recogniser) -> float:
    """min(det(L ∘ G)) by Kaldi's algorithms. They are spared pruning and the CTC rules."""
    alphabet, labels = recogniser.alphabet, recogniser.symbols.labels
    lines, state = [f"0 0 {alphabet.size + 1} {labels[BACKOFF]}"], 0
    for word, label in labels.items():
        if letters := alphabet.spell(word):
            for index, column in enumerate(letters):
                state += 1
                lines.append(f"{index and state - 1} {state} {column + 1} {0 if index else label}")
            lines.append(f"{state} 0 {alphabet.separator + 1} 0")
    lexicon = kaldifst.compile("\n".join([*lines, "0"]))
    started = time.process_time()
    kaldifst.arcsort(lexicon, "olabel")
    grammar = kaldifst.StdVectorFst.read(str(recogniser.folder / "G.fst"))
    graph = kaldifst.StdVectorFst(kaldifst.compose(lexicon, grammar))
    kaldifst.determinize_star(graph)
    kaldifst.minimize_encoded(graph)
    return time.process_time() - started


def search_row(args: argparse.Namespace, recogniser: Recogniser, job: str, file: str) -> Row:
    if not (args.noisy and args.pyctcdecode):
        return Row.skipped(job, "needs --noisy and --pyctcdecode")
    matrices = read_posteriors(args.noisy / file)
    posteriors = {key: np.concatenate(list(blocks)) for key, blocks in matrices}
    folder = recogniser.folder
    started = time.process_time()
    ours = recogniser.transcribe(posteriors)
    seconds = time.process_time() - started
    np.savez(folder / "posteriors.npz", **posteriors)
    labels = sorted(recogniser.tokens.columns, key=recogniser.tokens.columns.__getitem__)
    (folder / "labels.json").write_text(json.dumps(labels))
    script = Path(__file__).with_name("pyctcdecode_peer.py")
    files = f"small.arpa {folder}/labels.json {folder}/posteriors.npz > {folder}/peer.json"
    run(f"'{args.pyctcdecode}' '{script}' {files}")
    peer_seconds, theirs = json.loads((folder / "peer.json").read_text())
    check = _wers(read_transcripts(args.noisy / "text"), ours, theirs)
    return Row(job, "pyctcdecode", seconds, peer_seconds, "CPU s", 1, check)


def memory_row(args: argparse.Namespace, job: str, tokens: Path, file: str) -> Row:
    if not args.noisy:
        return Row.skipped(job, "needs --noisy")
    with tempfile.TemporaryDirectory(dir=".") as out:
        cost = run(
            f"{OURS} two-pass --lm=large.bin --tokens='{tokens}' '{args.noisy / file}' {out}"
        )
    store = Path("large.bin").stat().st_size / 2**20
    return Row(job, "the model's store", cost.megabytes, store, "MB", 2.8, f"CPU {cost.cpu:.0f} s")


def posteriors_row(args: argparse.Namespace, recogniser: Recogniser) -> Row:
    if not (args.noisy and args.noisy_audio):
        return Row.skipped(POSTERIORS, "needs --noisy and --noisy-audio")
    references = read_transcripts(args.noisy / "text")
    models = [AcousticModel(DEFAULT_MODEL, recogniser.folder, mode) for mode in (True, False)]
    utterances = [each for each in read_speech(args.noisy_audio) if each.key in references]
    rate, heard = models[0].sample_rate, 0.0
    seconds, posteriors = [0.0, 0.0], [{}, {}]
    for model in models:
        model.log_posteriors(np.zeros(rate, np.float32))  # loads the weights
    for key, samples in read_samples(utterances, rate):
        for side, model in enumerate(models):
            started = time.process_time()
            posteriors[side][key] = model.log_posteriors(samples)
            seconds[side] += time.process_time() - started
        if (heard := heard + len(samples) / rate) >= args.audio_seconds:
            break
    check = _wers(references, *map(recogniser.transcribe, posteriors))
    return Row(POSTERIORS, "transformers, in 32-bit floats", *seconds, "CPU s", 0.5, check)


def rows(args: argparse.Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=".") as folder:
        started = time.process_time()
        recogniser = Recogniser(Path(folder), LETTERS)
        seconds = time.process_time() - started
        peer = "kaldifst: compose, determinize and minimize"
        yield Row(GRAPH, peer, seconds, _general_graph_seconds(recogniser), "CPU s", 1 / 3)
        yield search_row(args, recogniser, SEARCH, "logp.ark")
        yield posteriors_row(args, recogniser)
        yield memory_row(args, MEMORY, LETTERS, "logp.ark")
        if args.pieces:
            recogniser = Recogniser(Path(folder), args.pieces)
            yield search_row(args, recogniser, f"{SEARCH}, in word pieces", "pieces.npz")
            yield memory_row(args, f"{MEMORY}, in word pieces", args.pieces, "pieces.npz")
