import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from lattices import arc_paths

import kaldi_lmadapt
from kaldi_lmadapt.kaldi.matrices import format_matrix
from kaldi_lmadapt.recognisers.ctc.decoder import EmbeddedDecoder, spellable_symbols
from kaldi_lmadapt.recognisers.ctc.frames import SearchFrames
from kaldi_lmadapt.recognisers.ctc.recogniser import CTC_DEFAULTS
from kaldi_lmadapt.storage.cache import cached
from kaldi_lmadapt.wfst.alphabet import Alphabet

NAMES = "_|abcdefghij"
TOKENS = {"<pad>" if name == "_" else name: column for column, name in enumerate(NAMES)}
ALPHABET = Alphabet(TOKENS, "tokens")


def said(frames, sure=0.97):
    rest = (1 - sure) / (len(NAMES) - 1)
    matrix = np.full((len(frames), len(NAMES)), rest, np.float32)
    matrix[np.arange(len(frames)), [NAMES.index(token) for token in frames]] = sure
    return np.log(matrix)


@pytest.fixture
def model(cli, file, tmp_path):
    cli("train", "--order=2", file("a bad cab\nadd a bead\na bed faded\n"), tmp_path / "lm.arpa")
    return kaldi_lmadapt.read_lm(tmp_path / "lm.arpa")


def decoder_of(model, **posteriors):
    symbols = spellable_symbols(model.vocabulary.words, ALPHABET)
    return EmbeddedDecoder(posteriors, ALPHABET, symbols, CTC_DEFAULTS)


def all_paths(lattice):
    for arcs in map(lattice.arcs.__getitem__, arc_paths(lattice)):
        frames = [lattice.frames[arc["first_frame"] : arc["end_frame"]] for arc in arcs]
        yield arcs["word"].tolist(), np.concatenate(frames).tolist(), arcs["acoustic"].sum()


def test_every_path_has_a_token_for_each_original_frame(model, tmp_path):
    frames = "_____a__||___bb_a____d_|_____c_ab______"
    decoder = decoder_of(model, u=said(frames))
    assert len(SearchFrames.of(said(frames), ALPHABET).scores) < 0.7 * len(frames)
    ((_, lattice),) = decoder.decode(decoder.build(model, tmp_path), ["u"], tmp_path)
    assert decoder.symbols.spell(lattice.best_path(1.5)) == ["a", "bad", "cab"]
    paths = sorted(all_paths(lattice), key=lambda path: path[2])
    assert len(paths) > 1
    for words, tokens, _ in paths:
        assert len(tokens) == len(frames)
        text = "".join(NAMES[token - 1] for token, _ in itertools.groupby(tokens))
        spelled = text.replace("_", "").replace("|", " ").split()
        assert spelled == decoder.symbols.spell(filter(None, words))
    assert "".join(NAMES[token - 1] for token in paths[0][1]) == frames
    assert paths[0][2] == pytest.approx(-len(frames) * np.log(0.97), abs=1e-3)


def test_a_letter_is_still_found_inside_a_run_of_sure_blanks(model, tmp_path):
    matrix = said("_b_e______d_", 0.99999)
    matrix[7, :3] = np.log([0.96, 1e-6, 0.04])
    decoder = decoder_of(model, u=matrix, silent=said("____"), empty=said(""))
    graph = decoder.build(model, tmp_path)
    lattices = dict(decoder.decode(graph, ["u", "silent", "empty"], tmp_path))
    costs = {
        decoder.symbols.spell(filter(None, words))[0]: cost
        for words, _, cost in all_paths(lattices["u"])
    }
    assert costs["bead"] - costs["bed"] == pytest.approx(np.log(0.96 / 0.04), abs=1e-3)
    assert lattices["silent"].best_path() == lattices["empty"].best_path() == []


def test_noise_narrows_the_search_however_much_silence_is_around_it():
    clean, noisy = said("a_b_" * 50, 0.999), said("a_b_" * 50, 0.8)
    frames = SearchFrames.of(clean, ALPHABET)
    assert frames.beam_factor == 1
    assert np.isfinite(frames.scores).all()
    frames = SearchFrames.of(np.concatenate([noisy, said("_" * 5000, 0.9999)]), ALPHABET)
    assert frames.beam_factor < 0.5
    assert np.isfinite(frames.scores[:100]).sum(axis=1).max() == 5  # three letters
    assert np.isfinite(frames.scores[0, :3]).all()


def test_a_graph_that_is_written_again_is_read_again(model, cli, file, tmp_path):
    decoder = decoder_of(model, u=said("_b_a_d_"))
    cli("train", "--order=2", file("bed\n"), tmp_path / "other.arpa")
    found = []
    for in_graph in model, kaldi_lmadapt.read_lm(tmp_path / "other.arpa"):
        ((_, lattice),) = decoder.decode(decoder.build(in_graph, tmp_path), ["u"], tmp_path)
        found += decoder.symbols.spell(lattice.best_path(1.5))
    assert found == ["bad", "bed"]


def test_runs_that_build_the_same_graph_at_once_share_one_whole_copy(tmp_path):
    both_building = threading.Barrier(2, timeout=30)

    def make(folder):
        folder.mkdir()
        (folder / "HCLG.fst").write_text("graph")
        both_building.wait()

    with ThreadPoolExecutor(2) as pool:
        folders = set(pool.map(lambda _: cached(tmp_path / "key", make), range(2)))
    assert folders == set(tmp_path.iterdir()) == {cached(tmp_path / "key", None)}
    assert (folders.pop() / "HCLG.fst").read_text() == "graph"


def test_a_failed_build_leaves_nothing_in_the_cache(tmp_path):
    with pytest.raises(FileNotFoundError):
        cached(tmp_path / "key", lambda folder: (folder / "no" / "file").write_text(""))
    assert not list(tmp_path.iterdir())


def test_two_pass_takes_a_blank_and_shares_graphs_between_output_directories(
    model, cli, file, tmp_path, monkeypatch
):
    table = file(b"u " + format_matrix(said("_b_a_d__|_c_a_b_")))
    tokens = file(json.dumps({"?" if name == "_" else name: c for c, name in enumerate(NAMES)}))
    command = "two-pass", f"--lm={tmp_path}/lm.arpa", f"--tokens={tokens}"
    assert "--blank" in cli(*command, table, tmp_path / "refused", status=1).err
    command += "--mode=rescore", "--blank=?", f"--graph-cache={tmp_path}/graphs"
    cli(*command, table, tmp_path / "first")
    with monkeypatch.context() as patch:
        patch.delattr(EmbeddedDecoder, "build")
        cli(*command, table, tmp_path / "second")
    assert (tmp_path / "second/text").read_text() == "u bad cab\n"
    cli("train", "--order=2", file("bed cab\n"), tmp_path / "lm.arpa")
    cli(*command, table, tmp_path / "second")
    assert (tmp_path / "second/text").read_text() == "u bed cab\n"
    cli(*command, "--mode=lookahead", table, tmp_path / "third")
    assert len(list((tmp_path / "graphs").iterdir())) == 2
    for store in tmp_path.glob("graphs/*/lm.bin"):
        store.write_bytes(store.read_bytes()[:50])
    assert "Remove it and run again" in cli(*command, table, tmp_path / "fourth", status=1).err
