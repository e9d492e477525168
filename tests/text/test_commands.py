import json
from pathlib import Path

import pytest

from kaldi_lmadapt import Corpus, read_lm, train, write_lm
from kaldi_lmadapt.cli.demo import EXAMPLE
from kaldi_lmadapt.lm.counts import read_word_counts

SPOKEN = "please call the desk at ten thirty\nwe open the main door for one thousand dollars\n"
WRITTEN = "Please call the desk at 10:30. We open the main door for $1,000.\n"


@pytest.fixture
def lm(tmp_path):
    text = Corpus.from_sentences([*SPOKEN.splitlines(), "please open the door", "on and on"])
    write_lm(train(text, 2), tmp_path / "lm.arpa")
    return tmp_path / "lm.arpa"


def test_adapting_to_written_text_equals_adapting_to_spoken_text(cli, file, lm):
    shown, adapt = file(""), ("adapt", "--method=best")
    written = cli(*adapt, f"--text={file(WRITTEN)}", f"--write-text={shown}", lm, "-")
    assert written.out == cli(*adapt, f"--text={file(SPOKEN)}", lm, "-").out
    assert Path(shown).read_text() == SPOKEN
    assert "10:30. as ten thirty" in written.err


def test_adapting_without_normalizing(cli, file, lm):
    text = f"--text={file(SPOKEN + 'the Desk 10')}"
    assert "\tDesk 10" in cli("adapt", "--method=best", "--normalize-text=false", text, lm, "-").out


def test_boost_shows_its_phrases(cli, file, lm):
    assert cli("boost", "--write-text=-", file("Main Door :3, 10 Desk\n"), lm, file("")).out == (
        "main door\t3\nten desk\t10\n"
    )


def test_index_reads_a_folder(cli, file, lm, tmp_path):
    file(WRITTEN, "docs/a.txt"), file("<p>On and on</p>", "docs/b.html")
    result = cli("index", f"--lm={lm}", "--write-text=-", tmp_path / "docs", file(""))
    assert result.out == SPOKEN + "\non and on\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("spk1_1 open the door\nspk1_2 call the desk\n", "utterance ids"),
        (WRITTEN, "punctuation is glued"),
        ("<s>open the door</s>\n", "sentence marks are glued"),
        ("请打开空调\n请关闭空调\n", "must be segmented"),
        ("open the\xa0door\n", "the<U+00A0>door"),
        ("OPEN THE DOOR\nopen the door\n", "letter case"),
        ('{"text": "open the door"}\n', "seems to be json"),
    ],
)
def test_words_are_taken_as_they_are_with_a_warning(cli, file, lm, text, warning):
    name, out = file(text), file("")
    for command in ("train", name, out), ("ppl", lm, name):
        err = cli(*command).err
        assert warning in err and "--normalize-text=true" in err
    assert text.split(" ")[0].split("\n")[0] in read_lm(out).vocabulary


def test_clean_text_gets_no_warning(cli, file, lm):
    name = file(SPOKEN + "the u.s. and mr. x\n")
    assert "WARNING" not in cli("train", "--smoothing=wb", name, file("")).err
    assert "WARNING" not in cli("ppl", lm, name).err


def test_train_and_ppl_normalize_on_request(cli, file, lm):
    written, spoken = file(f"utt_1 {WRITTEN}"), file(SPOKEN)
    for before, after in (("train",), ("-",)), (("ppl", lm), ()):
        result = cli(*before, "--normalize-text=true", written, *after)
        assert result.out == cli(*before, spoken, *after).out


def test_a_variant_in_a_vocabulary_is_no_word(cli, file):
    vocab = file(";;; comment\nthe DH AH\nthe(2) DH IY\ndoor D AO R\n")
    cli("train", f"--vocab={vocab}", file("the door\n"), out := file(""))
    assert set(read_lm(out).vocabulary) == {"<s>", "</s>", "<unk>", "the", "door"}


def test_mix_warns_of_letter_case(cli, file, lm):
    cli("train", file(SPOKEN.upper()), upper := file(""))
    assert "differ in letter case" in cli("mix", "--weights=0.5,0.5", lm, upper, "-").err
    assert "letter case" not in cli("mix", "--weights=0.5,0.5", lm, lm, "-").err


def test_hypotheses_are_scored_as_spoken_and_written_as_they_came(cli, file, lm):
    texts = {"Please open the main door.": 1.0, "please on the main door": 1.5}
    lines = (json.dumps({"utt": "u1", "text": t, "ac_cost": cost}) for t, cost in texts.items())
    command = "rescore-nbest", f"--new-lm={lm}", file("\n".join(lines)), "-"
    assert "letter case" in (err := cli(*command).err) and "punctuation" in err
    assert cli(*command, "--normalize-text=true").out == "u1 Please open the main door.\n"


def test_a_counted_phrase_counts_for_its_words(file):
    assert read_word_counts(file("new york\t500\nnew 3\n")) == {"new": 503, "york": 500}
    assert read_word_counts(file("new 3\nyork 2\nnew york 2\n")) == {"new": 3, "york": 2}
    assert read_word_counts(file("new 3\nyork 2\nnew york 9\n")) == {"new": 12, "york": 11}


def test_two_pass_reads_folders_and_notices_a_new_file(cli, file, tmp_path):
    cli("train", EXAMPLE / "collection.txt", lm := tmp_path / "example.arpa")
    file("<p>Weigh 20 of the loaves. Knead the dough!</p>", "docs/a.html")
    speech = f"--tokens={EXAMPLE}/tokens.txt", f"ark:{EXAMPLE}/posteriors.ark.xz", tmp_path / "out"
    run = "two-pass", f"--lm={lm}", "--mode=rescore", f"--collection={tmp_path}/docs", *speech
    shown = tmp_path / "shown.txt"
    cli(*run, f"--text={tmp_path}/docs", f"--write-text={shown}")
    assert shown.read_text() == "WEIGH TWENTY OF THE LOAVES\nKNEAD THE DOUGH\n"
    assert "a.html: read as html" not in cli(*run).err
    file("The crew came down.", "docs/b.txt")
    assert "a.html: read as html" in cli(*run).err


def test_training_keeps_apostrophes_beside_a_word_without_one(cli, file):
    text = file("We're sure we were there.\nIt’s late, and its lid is off. I dont, and I don't.\n")
    result = cli("train", "--normalize-text", "--order=1", text, "-").out.split()
    assert {"we're", "were", "it's", "its", "don't", "dont"} <= set(result)


def test_rescoring_names_the_tokens_that_it_cannot_spell(cli, file):
    cli("train", file("qux zork\n"), model := file("", "lm.arpa"))
    nbest = file('{"utt": "u", "text": "qux 17", "ac_cost": 1, "lm_cost": 1}\n')
    result = cli("rescore-nbest", "--normalize-text", f"--new-lm={model}", nbest, "-")
    assert "left out 1 tokens (17)" in result.err
