import logging

import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.text.options import TextOptions
from kaldi_lmadapt.text.word_list import read_word_list

WORDS = {"the", "new", "york", "kitchen", "road"}


@pytest.mark.parametrize(
    "listed",
    [
        "new york 3.5\nkitchen 2\n",
        "new york :3.5\nkitchen :2.0\n",
        "New York: 3.5\nKitchen=2\n",
        "new york (3,5)\nkitchen (2)\n",
        "new york\t3,5\nkitchen\t2\n",
        "new york 3,5\nkitchen 2\n",
        "new york,3.5\nkitchen,2\n",
        'new york,"3,5"\nkitchen,2\n',
        "new york,3,5\nkitchen,2\n",
        "new york;3,5;\n;;\nkitchen;2;\n",
        "new york | 3.5\nkitchen | 2\n",
        "3.5\tnew york\n2\tkitchen\n",
        '"phrase","weight"\n"new york","3.5"\n"kitchen","2"\n',
        "phrase weight\nnew york 3.5\nkitchen 2\n",
        "Begriff;Gewicht\nnew york;3,5\nkitchen;2\n",
        "My list\n\nid,boost,term,note\n1,3.5,new york,a city\n2,2,kitchen,\n",
        "new york,３.５\nkitchen,2\nTotal,5.5\n",
        'phrase,weight\n"new\nyork",3.5\nkitchen,2\n',
        "# places\nnew\xa0york :3.5, kitchen :2\n",
        "My list\nnew york\t3.5\nkitchen\t2\n",
        "Places;\nMarch;\n;\nnew york;3,5\nkitchen;2\n",
        "| phrase | weight |\n|---|--:|\n| new york | 3.5 |\n| kitchen | 2 |\n",
        "new york 3.5 # a city\nkitchen 2\n",
        "new york :3.5 #0.25 @NEW_YORK\nkitchen :2\n",
        "new\tyork\t3.5\nkitchen\t2\n",
        '{"new york": 3.5, "kitchen": 2}',
        '[["new york", 3.5], ["kitchen", 2]]',
        '{"phrases": [{"value": "new york", "boost": 3.5}, {"value": "kitchen", "boost": 2}]}',
    ],
)
def test_weights(file, listed, caplog):
    caplog.set_level(logging.INFO, "kaldi_lmadapt")
    assert read_word_list(file(listed), WORDS) == {"new york": 3.5, "kitchen": 2}
    assert "took 2 numbers as weights (3" in caplog.text


@pytest.mark.parametrize(
    "listed",
    [
        "new york\nkitchen",
        "new york, kitchen\n",
        "New York; Kitchen;\n",
        '["new york", "kitchen", "[unk]"]',
        "hotwords\nnew york\nkitchen\n",
        "Places\n\nnew york\nkitchen\n",
        "Places\n======\nnew york\nkitchen\n",
        "places:\n  - new york\n  - kitchen\n",
        "Word list\nnew york\nkitchen\n",
        "new york\n\nkitchen\n",
        "- New York\n- Kitchen\n",
        "1. New York\n2. Kitchen\n",
        "term,note\nnew york,a city\nkitchen,a room\n",
    ],
)
def test_phrases_without_weights(file, listed):
    assert read_word_list(file(listed), WORDS, 4) == {"new york": 4, "kitchen": 4}


def test_a_number_that_may_be_part_of_the_phrase(file, caplog):
    assert read_word_list(file("road 66\nkitchen\n"), WORDS) == {"road": 66, "kitchen": 10}
    assert "taken as a weight (road 66)" in caplog.text
    for listed in '"Road 66"', "road 66 :10", "road 66\t10", '["road 66"]':
        assert read_word_list(file(listed), WORDS) == {"road sixty six": 10}
    assert read_word_list(file("the 1,000 road"), WORDS) == {"the one thousand road": 10}
    assert read_word_list(file("the 10:30"), WORDS) == {"the ten thirty": 10}


def test_a_rare_comma_is_part_of_its_phrase(file):
    assert list(read_word_list(file("York, New\nkitchen\n"), WORDS)) == ["york new", "kitchen"]


def test_a_line_that_may_be_a_title_is_named(file, caplog):
    assert "new york" in read_word_list(file("New York\nroad\t2\nkitchen\t3\n"), WORDS)
    assert ":1: only `New York` has no weight" in caplog.text
    assert "new york" not in read_word_list(file("New York\n\nroad\nkitchen\n"), WORDS)
    assert ":1: took `New York` for a title" in caplog.text
    for kept in "New York 2\n\nroad\nkitchen\n", "New York\n\nroad\n\nkitchen\n":
        assert "new york" in read_word_list(file(kept), WORDS)


def test_row_numbers_are_not_weights(file):
    listed = file("1\tnew york\n2\troad\t4\n3\tkitchen\n")
    assert read_word_list(listed, WORDS) == {"new york": 10, "road": 4, "kitchen": 10}


def test_unspaced_phrases(file):
    listed = file("北京大学，北鑫\n".encode("gbk"))
    assert list(read_word_list(listed, {"北京", "大学", "北"})) == ["北京 大学", "北鑫"]


def test_phrases_can_be_taken_as_they_are(file):
    options = TextOptions(normalize=False)
    assert read_word_list(file("R2-D2 :3\n"), WORDS, options=options) == {"R2-D2": 3}


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("road\nkitchen;1,000\n", ":2: the weight 1,000 can be read in two ways"),
        ("road;2,5\nkitchen;1.200\n", ":2: the weight 1.200 can be read"),
        ("road\tNaN\nkitchen\t2\n", ":1: the weight is NaN"),
        ("road\t1 200\n", ":1: the weight is 1 200"),
        ("phrase,weight\n", "is empty"),
        ("phrase,weight\nroad,high\n", ":2: the weight is high"),
        ("1,road,2,x\n", ":1: cannot tell the phrase and the weight"),
        ("new york\tabout 3.5\n", ":1: cannot tell the phrase and the weight"),
        ("new york\ta city\nkitchen\ta room\n", ":1: cannot tell the phrase"),
        ("7\troad\t2\n", ":1: cannot tell the phrase"),
        ("new york\tabout 3.5\nkitchen\t2\n", ":1: the weight is about 3.5"),
        ("road;2\nnew york;high\nkitchen;2\n", ":2: the weight is high"),
        ("new york,3.5x\nkitchen,2\n", ":1: the weight is 3.5x"),
        ("new york :high\n", ":1: the weight is high"),
        ("road\n[noise]\n", ":2: expected words"),
        ('["road", ', "not valid JSON"),
        pytest.param('{"a":' * 900 + "1" + "}" * 900, "nested too deeply", id="deep"),
    ],
)
def test_a_doubtful_list_is_refused(file, listed, message):
    with pytest.raises(LmAdaptError, match=message):
        read_word_list(file(listed), WORDS)


def test_total_is_a_phrase_unless_it_is_the_sum(file):
    assert read_word_list(file("road,3\nkitchen,2\ntotal,4\n"), WORDS)["total"] == 4


@pytest.mark.parametrize(
    "listed",
    [
        "N.Y.C. = New York 3.5\nkitchen 2\n",
        "N.Y.C.=new york :3.5\nkitchen = 2\n",
        "N.Y.C. = new york\t3.5\nkitchen\t2\n",
        "N.Y.C. = new york,3.5\nkitchen,2\n",
        "written;spoken;weight\nN.Y.C.;new york;3,5\nkitchen;;2\n",
        '{"N.Y.C. = new york": 3.5, "kitchen": 2}',
    ],
)
def test_an_entry_may_give_its_spoken_form(file, listed):
    phrases = read_word_list(file(listed), WORDS)
    assert phrases == {"new york": 3.5, "kitchen": 2}
    assert phrases.written == {"new york": "N.Y.C."}
    assert phrases.typed == {"new york": "N.Y.C.", "kitchen": "kitchen"}


def test_written_forms_keep_their_signs(file):
    listed = file("E=mc2 = the road\nYork, Inc. = york ink\n#1 = new\nkitchen\nroad\n")
    written = {"the road": "E=mc2", "york ink": "York, Inc.", "new": "#1"}
    assert read_word_list(listed, WORDS).written == written


def test_signs_and_digits_are_read_out(file):
    listed = file("C++\nC#\n.NET\nB2B\nDisney+\nYahoo!\nNew York\n")
    phrases = read_word_list(listed, WORDS | {"c", "net", "disney"})
    assert phrases.written == {
        "c plus plus": "C++",
        "c sharp": "C#",
        "dot net": ".NET",
        "b two b": "B2B",
        "disney plus": "Disney+",
    }
    assert phrases.typed == phrases.written | {"yahoo": "Yahoo!", "new york": "New York"}
    phrases = read_word_list(file("C++\nC#\n"), WORDS | {"c", "c++", "c#"})
    assert (list(phrases), phrases.written) == (["c++", "c#"], {})


def test_a_sign_that_cannot_be_read_is_named(file, caplog):
    phrases = read_word_list(file("C++\n"), {"der", "die", "und", "c"})
    assert phrases.written == {}
    assert "lost their signs (C++ as c)" in caplog.text


def test_nemos_spellings(file):
    phrases = read_word_list(file("GPU_gpu_g p u\nnew york_new york\nnvidia_n video\n"), WORDS)
    assert phrases.written == {
        "gpu": "GPU",
        "g p u": "GPU",
        "new york": "new york",
        "n video": "nvidia",
    }
    assert list(phrases) == list(phrases.written)
    assert list(read_word_list(file("new_york\nthe_road\n"), WORDS)) == ["new york", "the road"]
    assert list(read_word_list(file("bora_bora\n"), {"bora_bora"})) == ["bora_bora"]


@pytest.mark.parametrize("line", ["C++ =", "= road", "NY = new york, n y"])
def test_a_spoken_form_needs_one_phrase_on_each_side(file, line):
    with pytest.raises(LmAdaptError, match=":2: expected `written = spoken words`"):
        read_word_list(file(f"road\n{line}\nkitchen\n"), WORDS)


def test_a_model_of_encoded_tokens_takes_only_an_encoded_list(file):
    tokens = {chr(200 + token) for token in range(50)}
    assert list(read_word_list(file("È É\n"), tokens)) == ["È É"]
    with pytest.raises(LmAdaptError, match=r":1: .*single characters"):
        read_word_list(file("the buoy\n"), tokens)
