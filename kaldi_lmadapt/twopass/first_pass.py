"""First-pass lattices: the user's, or those of the embedded decoder."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import Utterance
from kaldi_lmadapt.kaldi.log import log, progress
from kaldi_lmadapt.kaldi.matrices import format_matrix, parse_matrix
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.lattice.batch import compacted, map_lattices
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.lattice.spool import hold_lattices, open_lattices, store_lattices
from kaldi_lmadapt.lm.files import read_lm, write_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.recognisers.audio import read_samples
from kaldi_lmadapt.recognisers.ctc.acoustic import AcousticModel
from kaldi_lmadapt.storage.spool import Spool
from kaldi_lmadapt.storage.workspace import Workspace, fingerprint, safe_name
from kaldi_lmadapt.twopass.embedded import EmbeddedDecoder, checked_posteriors, spellable_symbols
from kaldi_lmadapt.twopass.fingerprints import model_fingerprint
from kaldi_lmadapt.twopass.graph_models import pruned_to
from kaldi_lmadapt.twopass.recogniser import FirstPass, Recogniser
from kaldi_lmadapt.twopass.settings import Settings
from kaldi_lmadapt.wfst.alphabet import Alphabet


def from_lattices(
    lattices: Iterable[tuple[str, Lattice]],
    recogniser: Recogniser,
    settings: Settings,
    workspace: Workspace,
) -> FirstPass:
    compact = map_lattices(lambda lattice: compacted(lattice, settings.acoustic_scale), lattices)
    spool = hold_lattices(workspace.temporary("input") / "lat.gz", compact)
    return FirstPass(recogniser, list(spool.entries), lambda group, keys: spool)


def spool_posteriors(
    matrices: Iterable[tuple[str, np.ndarray]], alphabet: Alphabet, workspace: Workspace
) -> Spool[np.ndarray]:
    started, path = time.monotonic(), workspace.temporary("input") / "posteriors.ark"
    checked = ((key, checked_posteriors(key, matrix, alphabet)) for key, matrix in matrices)
    spool = Spool.write(path, checked, format_matrix, parse_matrix)
    workspace.seconds["posteriors"] += time.monotonic() - started
    return spool


def posteriors_of_audio(
    utterances: Sequence[Utterance], acoustic: AcousticModel
) -> Iterable[tuple[str, np.ndarray]]:
    audio = progress(read_samples(utterances, acoustic.sample_rate), "posteriors", len(utterances))
    return ((key, acoustic.log_posteriors(samples)) for key, samples in audio)


def embedded_graph(
    name: str,
    inputs: str,
    make_model: Callable[[], BackoffModel],
    decoder: EmbeddedDecoder,
    settings: Settings,
    workspace: Workspace,
    cache: FileName | None = None,
) -> Recogniser:
    """The embedded recogniser with the graph of a model, of which `inputs` is the fingerprint.

    `cache` is the user's folder for graphs that other runs may use too.
    """

    def build(folder: Path) -> None:
        model = make_model()
        log.info("building a graph of %d n-grams", sum(model.sizes))
        write_lm(model, folder / "lm.bin")
        decoder.build(model, folder)

    inputs = fingerprint(inputs, str(decoder), vars(decoder.alphabet), settings.graph_ngrams)
    folder = workspace.stage(name, inputs, build, Path(cache) if cache else None)
    try:
        model = read_lm(folder / "lm.bin")
    except LmAdaptError as error:
        raise LmAdaptError(f"{folder} is damaged. Remove it and run again.") from error
    return Recogniser(decoder.symbols, model, decoder, folder / "HCLG.fst")


def from_posteriors(
    posteriors: Spool[np.ndarray],
    alphabet: Alphabet,
    model: BackoffModel,
    settings: Settings,
    workspace: Workspace,
    graph_cache: FileName | None = None,
) -> FirstPass:
    symbols = spellable_symbols(model.vocabulary.words, alphabet)
    decoder = EmbeddedDecoder(posteriors, alphabet, symbols, settings)
    model_inputs = model_fingerprint(model)
    recogniser = embedded_graph(
        "graph",
        model_inputs,
        lambda: pruned_to(model, settings.graph_ngrams),
        decoder,
        settings,
        workspace,
        graph_cache,
    )
    search = settings.graph_ngrams, settings.acoustic_scale, settings.beam, settings.lattice_beam
    search_inputs = fingerprint(model_inputs, str(decoder), vars(alphabet), search)

    def lattices(group: str, keys: Sequence[str]) -> Spool[Lattice]:
        def decode(folder: Path) -> None:
            assert recogniser.graph is not None
            decoded = decoder.decode(recogniser.graph, keys, folder)
            store_lattices(folder / "lat.ark", progress(decoded, "first pass", len(keys)))

        inputs = fingerprint(search_inputs, posteriors.checksums(keys))
        folder = workspace.stage(f"first_pass/{safe_name(group)}", inputs, decode)
        return open_lattices(folder / "lat.ark")

    return FirstPass(recogniser, list(posteriors.entries), lattices, acoustics=posteriors.checksums)
