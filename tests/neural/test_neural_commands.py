import json

import pytest
from lattices import WORDS, paths, random_lattice

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.lattice.nbest import Hypothesis
from kaldi_lmadapt.neural.request import neural_request
from kaldi_lmadapt.neural.settings import NeuralSettings

EXACT = ["--neural-effort=1e6", "--neural-check=false", "--neural-weight=0.5"]
UNIGRAM = "\\data\\\nngram 1=6\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 a\n-2 b\n-1 c\n-1 d\n\\end\\\n"


def nbest(*entries):
    records = ({"utt": key, "text": text, "ac_cost": 1, "lm_cost": 2} for key, text in entries)
    return "".join(json.dumps(record) + "\n" for record in records)


def test_rescore_lattice_with_a_neural_model_alone(cli, file, folder, network):
    lattice = "u \n0 1 1 1,5,7_8\n0 1 2 2,3,9_9\n1 0,0,\n\n"
    options = f"--words={file(WORDS)}", f"--neural-lm={folder}", "--neural-graph-weight=2"
    options += ("--neural-word-penalty=0",)
    out = cli("rescore-lattice", *options, *EXACT, f"ark:{file(lattice)}", "ark,t:-").out
    assert paths(out) == [
        ("a", ("7", "8"), pytest.approx(2 + 0.5 * network.cost(" a."), abs=1e-3), 5),
        ("b", ("9", "9"), pytest.approx(4 + 0.5 * network.cost(" b."), abs=1e-3), 3),
    ]


def test_rescore_nbest_with_both_models_hints_and_segments(cli, file, folder, network):
    lists = nbest(("u", "d"), ("v", "c"), ("w", "a"), ("w", "b"))
    segments = file("u one 0 1\nv two 0 1.5\nw two 1.5 3\n")
    options = [f"--new-lm={file(UNIGRAM)}", f"--neural-lm={folder}", f"--utt2group={segments}"]
    options += ["--neural-topic=Boats", f"--neural-words={file('b')}", "--neural-graph-weight=1"]
    options += ["--neural-word-penalty=3", "--write-lm-cost=-"]
    out = cli("rescore-nbest", *options, *EXACT, file(lists), file("")).out
    costs = dict(line.split() for line in out.splitlines())
    expected = 3 * 2.302585 + 3 + 0.5 * network.cost(" b.", " Boats\n b\n c.")
    assert float(costs["w-2"]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--new-lm is required"),
        ("--new-lm=LM", "--old-lm is required"),
        ("--new-lm=LM --old-lm=LM --neural-weight=1", "--neural-weight has no effect"),
        ("--neural-lm=. --old-lm=LM", "--old-lm has no effect"),
        ("--neural-lm=. --old-scores=exact", "--old-scores has no effect"),
        ("--neural-lm=. --cache=bigram", "--new-lm is required"),
        ("--neural-lm=. --learn-from=LM", "--learn-from need"),
        ("--neural-lm=. --neural-context=false --utt2group=LM", "--utt2group need"),
    ],
)
def test_an_option_without_effect_is_refused(cli, file, options, message):
    arguments = f"--words={file(WORDS)}", *options.replace("LM", file(UNIGRAM)).split()
    result = cli("rescore-lattice", *arguments, f"ark:{file(random_lattice(0))}", "ark:-", status=1)
    assert message in result.err


def test_each_option_reaches_the_rescorer(folder):
    options = {"neural_lm": folder, "neural_effort": 2, "neural_context": False}
    request = neural_request(options | {"neural_check": False})
    assert request.settings == NeuralSettings(effort=2, context=False, check_language=False)
    lists = {"u": [Hypothesis(f"u-{i}", [word], 0, 0) for i, word in enumerate(["<unk>", "SPN"])]}
    unknown, named = request.rescorer(None, oov="SPN").rescore_nbest(lists)["u"]
    assert named.lm_cost == pytest.approx(unknown.lm_cost)
    with pytest.raises(LmAdaptError, match="device abacus"):
        neural_request(options | {"neural_device": "abacus"}).rescorer(None)
