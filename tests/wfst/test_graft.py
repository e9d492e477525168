"""The paths of added words, against those that Kaldi built for old words that sound the same."""

import os
import random
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from kaldi_files import needs_kaldi
from vosk_models import CHAIN, lay_out

from kaldi_lmadapt import ModelDirectory
from kaldi_lmadapt.lexicon.files import read_lexicon
from kaldi_lmadapt.wfst.formats.fst import read_fst
from kaldi_lmadapt.wfst.lexicon.graph import PhoneGraph
from kaldi_lmadapt.wfst.lexicon.system import LexiconOptions, System
from kaldi_lmadapt.wfst.new_words import add_words

LEXICON = read_lexicon(CHAIN / "dict/lexicon.txt").entries
WORDS = [word for word in LEXICON if word != "[unk]" and len(LEXICON[word]) <= 4]
GRAPHS = ["ngram", "const-words", "rescore", "triphone", "triphone-rescore"]
NO_G2P = LexiconOptions(g2p="none")


def cheapest(fst, labels, silent, reads):
    """For each input that outputs these labels, its least cost. `reads` spells an input label."""

    @cache
    def rest(state, said):
        ways = {(): float(fst.finals[state])} if said == len(labels) else {}
        for ilabel, olabel, weight, target in fst.arcs_of(slice(state, state + 1)).tolist():
            is_word = olabel not in silent
            if reads(ilabel) is None or (target == state and not is_word):
                continue
            if not is_word or labels[said : said + 1] == [olabel]:
                for inputs, cost in rest(target, said + is_word).items():
                    key = reads(ilabel) + inputs
                    ways[key] = min(ways.get(key, np.inf), cost + weight)
        return {inputs: cost for inputs, cost in ways.items() if cost < np.inf}

    return rest(fst.start, 0)


class Graph:
    """A directory's graph. The costs of its paths are what is left once G.fst is subtracted."""

    def __init__(self, path):
        self.directory = directory = ModelDirectory(path)
        name = directory.static_graph or directory.graph_folder / "HCLr.fst"
        self.graph = PhoneGraph(name, directory.acoustic_model)
        self.labels = dict(directory.symbols.labels)
        if directory.is_lookahead:
            inputs = directory.stored().layout.input_labels.tolist()
            self.labels = {word: inputs[label] for word, label in self.labels.items()}

    def paths(self, words):
        table, labels = self.graph.transitions.tolist(), [self.labels[word] for word in words]

        def reads(ilabel):
            return () if not 0 < ilabel < len(table) else None if table[ilabel][-1] else (ilabel,)

        paths = cheapest(self.graph.fst, labels, {0}, reads)
        if not self.directory.subtracted:
            return paths
        grammar = cheapest(read_fst(self.directory.subtracted), labels, {0}, lambda _: ())[()]
        return {inputs: cost - grammar for inputs, cost in paths.items()}


def with_twins(old, new, words, options=NO_G2P):
    """Adds `WORD`, which sounds like `word`."""
    twins = {word.upper(): [word] for word in words}
    assert not add_words(ModelDirectory(old), [], new, sounds_like=twins, options=options).missing
    return new


def sentences(words, count=40):
    """Sentences of these words, each with a version that has some of their twins."""
    rng = random.Random(0)
    for _ in range(count):
        plain = rng.choices(words, k=rng.randint(1, 3))
        twin = rng.randrange(len(plain))
        yield (
            plain,
            [w.upper() if i == twin or rng.random() < 0.5 else w for i, w in enumerate(plain)],
        )


def assert_twins_agree(old, new, words, tolerance, share=1.0, count=40):
    """`share` of the sentences have just Kaldi's transition ids, and all have its phones."""
    before, after, exact = Graph(old), Graph(new), 0
    phones = before.graph.transitions["phone"]
    for plain, twins in sentences(words, count):
        kaldis, ours = before.paths(plain), after.paths(twins)
        assert after.paths(plain) == pytest.approx(kaldis, abs=1e-4)
        said, expected = ({tuple(phones[list(p)]): c for p, c in x.items()} for x in (ours, kaldis))
        assert expected
        assert said == pytest.approx(expected, abs=tolerance), twins
        exact += ours.keys() == kaldis.keys()
    assert exact >= share * count


@pytest.mark.parametrize("layout", GRAPHS)
def test_the_recovered_lexicon_is_the_one_that_kaldi_was_given(tmp_path, layout):
    directory = ModelDirectory(lay_out(layout, tmp_path))
    system = System(directory, LexiconOptions(phones=CHAIN / "lang/phones.txt"))
    assert {word: set(variants) for word, variants in system.lexicon.entries.items()} == {
        word: set(variants) for word, variants in LEXICON.items()
    }


@pytest.mark.parametrize("layout", GRAPHS)
def test_a_twin_has_the_paths_and_costs_of_its_old_word(tmp_path, layout):
    old = lay_out(layout, tmp_path / "old")
    new = with_twins(old, tmp_path / "new", WORDS)
    assert_twins_agree(old, new, WORDS, 0.02, 0.7 if "triphone" in layout else 1)


@pytest.mark.parametrize("layout", GRAPHS)
def test_words_of_three_additions_follow_each_other(tmp_path, layout):
    old = new = lay_out(layout, tmp_path / "old")
    for part in range(3):
        new = with_twins(new, tmp_path / f"new{part}", WORDS[part::3])
    assert_twins_agree(old, new, WORDS, 0.02, 0.7 if "triphone" in layout else 1)
    labels = ModelDirectory(old).symbols.labels
    assert labels.items() <= ModelDirectory(new).symbols.labels.items()


@pytest.mark.parametrize("layout", ["ngram", "const-words", "triphone"])
def test_the_lookahead_data_has_every_label_that_can_come_next(tmp_path, layout):
    first = with_twins(lay_out(layout, tmp_path / "old"), tmp_path / "first", WORDS[::7])
    graph = Graph(with_twins(first, tmp_path / "second", WORDS[1::7])).graph
    fst, reachable = graph.fst, graph.reachable
    for state in range(len(fst.finals)):
        expected, seen, waiting = set(), {state}, [state]
        while waiting:
            at = waiting.pop()
            expected |= {reachable.final_label} if fst.finals[at] < np.inf else set()
            arcs = fst.arcs_of(slice(at, at + 1))
            assert (np.diff(arcs["olabel"]) >= 0).all()
            expected.update(arcs["olabel"][arcs["olabel"] > 0].tolist())
            waiting += set(arcs["target"][arcs["olabel"] == 0].tolist()) - seen
            seen.update(waiting)
        cells = reachable.cells[reachable.offsets[state] : reachable.offsets[state + 1]]
        bounds = cells[2:-1].reshape(-1, 2)
        assert (cells[0], cells[-1]) == (len(bounds), np.diff(bounds).sum())
        assert (np.diff(bounds.ravel()) > 0).all()
        assert expected <= {label for start, end in bounds for label in range(start, end)}


@pytest.mark.parametrize(("layout", "folder"), [("ngram", "am"), ("triphone", "triphone")])
def test_unused_contexts_are_mostly_guessed_as_the_tree_has_them(tmp_path, layout, folder):
    directory = ModelDirectory(lay_out(layout, tmp_path))
    guessing = System(directory, NO_G2P)
    knowing = System(directory, LexiconOptions(tree=CHAIN / folder / "tree"))
    rng, phones = random.Random(0), sorted(guessing.lexicon.phones)
    right = 0
    for _ in range(500):
        context = guessing.phone_ids(tuple(rng.choices(phones, k=5)))[1:4]
        right += guessing.contexts.states(*context) == knowing.contexts.states(*context)
    assert 350 < right < 500


_SCRIPT = """
ln -s "$KALDI_ROOT"/egs/wsj/s5/{steps,utils} . && touch path.sh && PATH=$PWD/utils:$PATH
export LC_ALL=C
eval "$PREPARE"
utils/prepare_lang.sh $OPTIONS dict "[unk]" tmp lang
[ -z "$TOPOLOGY" ] || steps/nnet3/chain/$TOPOLOGY "$(<lang/phones/nonsilence.csl)" \\
  "$(<lang/phones/silence.csl)" >lang/topo
arpa2fst --disambig-symbol=#0 --read-symbol-table=lang/words.txt graph.arpa lang/G.fst
mkdir am && gmm-init-mono lang/topo 2 am/final.mdl am/tree
utils/$MKGRAPH lang am graph
mv am/tree graph/phones.txt . && rm -f graph/phones/align_lexicon.*
[ ! -f graph/HCLG.fst ] || { mkdir rescore && cp lang/G.fst rescore; }
"""
_SILENCE_PROBABILITIES = """
awk '{ $1 = $1 " 1.0"; print }' dict/lexicon.txt >dict/lexiconp.txt
awk '{ $1 = $1 " 1.0 0.2 1.0 1.0"; print }' dict/lexicon.txt >dict/lexiconp_silprob.txt
printf '<s> 0.2\\n</s>_s 1.0\\n</s>_n 1.0\\noverall 0.2\\n' >dict/silprob.txt
"""
_CHAIN = {"TOPOLOGY": "gen_topo.py"}
BUILDS = {
    "three states": {"OPTIONS": "--num-sil-states 3"},
    "five states of silence": {},
    "the first chain topology": {"TOPOLOGY": "gen_topo_orig.py"},
    "no optional silence": {**_CHAIN, "OPTIONS": "--sil-prob 0"},
    "silence probabilities": {**_CHAIN, "PREPARE": _SILENCE_PROBABILITIES},
    "no places in words": {**_CHAIN, "OPTIONS": "--position-dependent-phones false"},
}


@needs_kaldi
@pytest.mark.skipif("KALDI_ROOT" not in os.environ, reason="needs KALDI_ROOT")
@pytest.mark.parametrize("script", ["mkgraph_lookahead.sh", "mkgraph.sh"])
@pytest.mark.parametrize("build", BUILDS)
def test_other_graphs_that_kaldi_builds(tmp_path, build, script):
    old = tmp_path / "old"
    shutil.copytree(CHAIN / "dict", old / "dict")
    shutil.copy(CHAIN / "lm/graph.arpa", old)
    plugins = Path(shutil.which("fstconvert")).resolve().parents[1] / "lib/fst"
    env = {"LD_LIBRARY_PATH": str(plugins), **os.environ, **BUILDS[build], "MKGRAPH": script}
    subprocess.run(["bash", "-ec", _SCRIPT], cwd=old, env=env, check=True, capture_output=True)
    for name in "steps", "utils":
        (old / name).unlink()
    lexicon = CHAIN / "dict/lexicon.txt" if build == "no places in words" else None
    options = LexiconOptions(lexicon=lexicon, g2p="none")
    words = [word for word in WORDS if len(LEXICON[word][0]) < 4]
    first = with_twins(old, tmp_path / "first", words[::2], options)
    new = with_twins(first, tmp_path / "new", words[1::2], options)
    assert_twins_agree(old, new, words, 0.03, count=4 if build == "five states of silence" else 10)
