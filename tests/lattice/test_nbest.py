import math

import pytest
from lattices import WORDS, random_lattice

from kaldi_lmadapt import DynamicModel, LmAdaptError, read_lm
from kaldi_lmadapt.lattice.nbest import Hypothesis, rescore_nbest

UNIGRAM = "\\data\\\nngram 1=6\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 a\n{} b\n-1 c\n-1 d\n\\end\\\n"
LISTS = {
    "u": [Hypothesis("u-1", ["b"], 5, 10)],
    "v": [Hypothesis("v-1", ["a", "b"], 5, 10), Hypothesis("v-2", [], 7, 1)],
    "w": [],
}


def costs(lists):
    return [h.lm_cost for hypotheses in lists.values() for h in hypotheses]


def test_rescore_nbest_replaces_or_swaps_the_lm_cost(file):
    old, new, ln10 = (
        read_lm(file(UNIGRAM.format(-2))),
        read_lm(file(UNIGRAM.format(-3))),
        math.log(10),
    )
    assert costs(rescore_nbest(LISTS, new)) == pytest.approx([4 * ln10, 5 * ln10, ln10], abs=1e-4)
    swapped = rescore_nbest(LISTS, new, old=old, new_weight=0.5)
    assert costs(swapped) == pytest.approx([10 + ln10 / 2, 10 + ln10 / 2, 1], abs=1e-4)
    assert list(swapped) == list(LISTS)
    with pytest.raises(LmAdaptError, match="model that learns"):
        rescore_nbest(LISTS, new, groups={})


def test_a_dynamic_model_learns_within_a_group(file):
    model = read_lm(file(UNIGRAM.format(-3)))
    cached = DynamicModel(model, cache="unigram")
    apart = rescore_nbest(LISTS, cached, groups={key: key for key in LISTS})
    assert costs(apart) == pytest.approx(costs(rescore_nbest(LISTS, model)), abs=1e-4)
    assert costs(rescore_nbest(LISTS, cached))[1] < costs(apart)[1] - 3


def test_a_segments_file_gives_the_cache_its_recordings(cli, file):
    model, lattices = file(UNIGRAM.format(-3)), file("".join(map(random_lattice, range(4))))
    options = f"--words={file(WORDS)}", f"--old-lm={model}", f"--new-lm={model}", "--cache=unigram"

    def rescored(line):
        groups = file("".join(line.format(i=i) for i in range(4)))
        arguments = f"--utt2group={groups}", f"ark:{lattices}", "ark,t:-"
        return cli("rescore-lattice", *options, *arguments).out

    together = rescored("utt{i} talk\n")
    assert rescored("utt{i} talk {i}.0 {i}.9\n") == together != rescored("utt{i} talk{i}\n")


def test_costs_that_would_be_ignored_are_refused(cli, file):
    lists = file('{"utt": "u", "text": "a", "ac_cost": 1}\n')
    options = f"--new-lm={file(UNIGRAM.format(-3))}", f"--lm-cost={file('u-1 2')}"
    assert "--lm-cost has no effect" in cli("rescore-nbest", *options, lists, "-", status=1).err
