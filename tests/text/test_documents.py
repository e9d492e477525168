import gzip
import json
import logging
import random
import re

import pytest

from kaldi_lmadapt import Corpus, LmAdaptError, read_text
from kaldi_lmadapt.lm.documents import read_documents
from kaldi_lmadapt.lm.matching import match_text
from kaldi_lmadapt.lm.vocabulary import Vocabulary
from kaldi_lmadapt.text.options import TextOptions

A, B = "Doctor, please call the desk.", "We open the door at 10."
SPOKEN = ["doctor please call the desk", "we open the door at ten"]


def words_of(text):
    return Vocabulary(["<s>", "</s>", *text.split()])


ENGLISH = words_of(" ".join(SPOKEN))


def read(source, vocabulary=ENGLISH, **options):
    return list(map(" ".join, read_documents(source, vocabulary, TextOptions(**options))))


CONTAINERS = {
    "lines.txt": f"{A}\n{B}\n",
    "paragraph.txt": f"{A} {B}",
    "wrapped.txt": "Doctor, please\ncall the desk. We\nopen the door\nat 10.\n",
    "hyphenated.txt": "Doctor, please call the de-\nsk. We open the\ndoor at 10.\n",
    "spaces.txt": f"{A}\xa0{B}".replace("the ", "the\u2009"),
    "text": f"spk1_001 {A}\nspk1_002 {B}\n",
    "escapes.txt": f"\x1b[32mu_1\xa0{A}\x1b[0m\nu_2&nbsp;{B}\n",
    "comment.jsonl": f'// made today\n{{"text": "{A}"}},\n{{"text": "{B}"}}\n',
    "quoted.tsv": f'text\tn\n"Doctor, please\ncall the desk."\t1\n{B}\t2\n',
    "numbered.txt": f"1. {A}\n2. {B}\n",
    "a.srt": "1\n00:00:01,000 --> 00:00:02,000\n- <i>Doctor, please</i>\ncall\n\n2\n"
    f"00:00:02,000 --> 00:00:03,000\nthe desk. (phone rings)\n\n3\n"
    f"00:00:04,000 --> 00:00:05,000\n{{\\an8}}ANN: {B}\n",
    "a.vtt": "WEBVTT\nKind: captions\n\nNOTE made up\n\nintro\n00:01.000 --> 00:02.000 align:left\n"
    f"<v Ann Lee>{A}</v>\n\nNOTE more\n\nnext\n00:02.000 --> 00:03.000\n{B}&nbsp;\n",
    "rolling.vtt": "WEBVTT\n\n00:01.000 --> 00:02.000\n \ndoctor<00:01.500><c> please call the desk"
    f"</c>\n\n00:02.000 --> 00:03.000\n{SPOKEN[0]}\n{SPOKEN[1]}\n",
    "rolling.srt": "".join(
        f"{number}\n00:00:0{number},000 --> 00:00:0{number + 1},000\n{cue}\n\n"
        for number, cue in enumerate([f" \n{A}", f"{A}\n ", f"{A}\n&gt;&gt; {B}", B])
    ),
    "growing.srt": "".join(
        f"00:0{number} --> 00:0{number + 1}\n{cue}\n\n"
        for number, cue in enumerate(["Doctor,", "Doctor, please call", f"{A}\nWe", f"{A}\n{B}"])
    ),
    "words.vtt": "WEBVTT\n\n00:01.000 --> 00:02.000\nDoctor,<00:01.200> please<00:01.400> call "
    f"the desk.\n\n00:02.000 --> 00:03.000\n\nname\n00:03.000 --> 00:04.000\n{B[:-3]}\n10\n",
    "a.ass": "[Script Info]\nTitle: x\n\n[Events]\nFormat: Layer, Start, End, Style, Name, "
    "MarginL, MarginR, MarginV, Effect, Text\n"
    f"Dialogue: 0,0:00:04.00,0:00:05.00,Default,Bo,0,0,0,,{B}\n"
    f"Dialogue: 1,0:00:04.00,0:00:05.00,Default,,0,0,0,,{{\\blur2}}{B}\n"
    "Comment: 0,0:00:01.00,0:00:02.00,Default,,0,0,0,,check this\n"
    "Dialogue: 0,0:00:01.00,0:00:02.00,Default,,0,0,0,,{\\p1}m 0 0 l 9 9{\\p0}\n"
    "Dialogue: 0,0:00:01.00,0:00:02.00,Default,,0,0,0,,{\\i1}Doctor,\\hplease\\Ncall the desk.\n",
    "a.smi": f"<SAMI><HEAD><TITLE>x</TITLE></HEAD><BODY>\n<SYNC Start=1><P Class=EN>{A}\n"
    f"<SYNC Start=900><P Class=EN>&nbsp;\n<SYNC Start=2000><P Class=EN>{B}\n</BODY></SAMI>\n",
    "a.sub": f"{{25}}{{50}}{{y:i}}Doctor, please|call the desk.\n{{60}}{{90}}{B}\n",
    "a.md": "---\ntitle: x\n---\n# Doctor, *please* [call](https://a.org/x) the `desk`\n\n"
    f"```sh\nrm x\n```\n\n![logo](l.png)\n\n- {B}\n",
    "a.html": "<!DOCTYPE html><title>x</title><style>p{}</style><nav>Home</nav><script>a<b</script>"
    f"<p>Doctor,&nbsp;<b>ple</b>ase<br>call the desk<!-- no --><p class=x>{B}",
    "a.jsonl": "".join(
        json.dumps({"audio_filepath": "a.wav", "duration": 3.2, "text": t}) + "\n" for t in (A, B)
    ),
    "cuts.jsonl": json.dumps({"id": "c", "supervisions": [{"text": A}, {"id": "x", "text": B}]}),
    "whisper.json": json.dumps({"text": A + B, "segments": [{"text": A}, {"text": B}]}, indent=1),
    "list.json": json.dumps([A, B]),
    "a.csv": f'wav_filename,wav_filesize,transcript\na1.wav,320,"{A}"\na2.wav,512,{B}\n',
    "unquoted.csv": f"path,text\na1.wav,{A}\na2.wav,{B}\n",
    "excel.csv": f"sep=;\nCalls;;\n\nID;Text;Seconds\n1;{A};3,2\n;;\n2;{B};4,1\n",
    "voice.tsv": f'client_id\tpath\tsentence\tup_votes\nx\ta.mp3\t"{A}\t2\ny\tb.mp3\t{B}\t1\n',
    "metadata.csv": f"LJ001-0001|{A}|{A}\nLJ001-0002|{B}|{B}\n",
    "headless.csv": f'a1.wav,"{A}",3.2\na2.wav,{B},4.1\n',
    "column.csv": f'text\n"{A}"\n{B}\n',
    "a.stm": f";; x\nrec 1 ann 0.0 1.5 <o,f0> {A}\nrec 1 ann 1.5 2.0 {B}\n",
    "a.trn": f"{A} (ann_01)\n{B} (ann_02)\n",
    "choices.trn": f"{{ Doctor / Dr }} please call the desk (ann_01)\n{B} (ann_02)\n",
    "xml.txt": f'<?xml version="1.0"?>\n<doc><seg id="1">{A}</seg>\n<seg id="2">{B}</seg></doc>\n',
    "speakers.txt": f"Speaker 1: {A}\nSpeaker 2: {B}\n",
    "diarized.txt": f"\x1b[32mSPEAKER_00: {A}\x1b[0m\n>> speaker_01: {B}\n",
    "names.txt": f"Ann van Lee: Doctor, please call the desk.\nDR. BO:\nAnn van Lee: {B}\n",
    "speakers.md": f"**Speaker A:** {A}\n\n**Speaker B:** {B}\n",
    "speakers.json": json.dumps([f"Speaker 1: {A}", f"Speaker 2: {B}"]),
    "times.txt": f"0:58\n{A}\n1:03\n{B}\n",
    "timed_names.txt": f"(00:01) Ann: {A}\n(00:05) Bo: {B}\n",
    "headings.txt": f"Ann Lee  0:01\n{A}\nBo (00:05):\n{B}\n",
    "a.sbv": f"0:00:00.599,0:00:04.160\n{A}\n0:00:04.160,0:00:06.770\n{B}\n",
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_only_spoken_words_leave_a_container(file, name):
    text = CONTAINERS[name]
    assert read(file(text, name)) == SPOKEN
    assert read(file(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")), name + ".gz")) == (
        SPOKEN
    )
    if name != "column.csv":
        assert read(file(text)) == SPOKEN  # as from a pipe, which has no suffix


def test_a_folder_gives_a_document_for_each_file(file, tmp_path, caplog):
    for name, text in CONTAINERS.items():
        file(text, f"docs/sub/{name}")
    file(b"%PDF-1.4", "docs/a.pdf"), file("hidden", "docs/.git/x"), file("", "docs/empty.txt")
    text = read_documents(tmp_path / "docs", ENGLISH)
    assert list(map(" ".join, text)) == SPOKEN * len(CONTAINERS)
    assert text.document_starts.tolist() == list(range(0, len(text) + 1, 2))
    assert "passed over 1 files that are not text documents (a.pdf)" in caplog.text


@pytest.mark.parametrize(
    ("written", "sentences"),
    [
        ("Ask Dr. Lee. Is it J. Doe? Yes!", ["ask doctor lee", "is it j doe", "yes"]),
        ('"Call." We did... call', ["call", "we did call"]),
        ("At Acme Inc. The door", ["at acme inc", "the door"]),
        ("Open etc. and call", ["open etc and call"]),
        ("call the desk. open the door", ["call the desk", "open the door"]),
        ("Call the desk.Open it", ["call the desk", "open it"]),
        ("Call the desk\nopen the door\nwe call", ["call the desk", "open the door", "we call"]),
        ("[music]\nCall $5\nmillion", ["call five dollars", "million"]),
        ("2021 we open\n10 we call", ["twenty twenty one we open", "ten we call"]),
        ("Q1 we open", ["q one we open"]),
        ("Note: we open\nNote: we call", ["note we open", "note we call"]),
        ("Open: the door\nCall: the desk", ["open the door", "call the desk"]),
        ("We open at 9:30\nWe call at 10:30", ["we open at nine thirty", "we call at ten thirty"]),
        ("Well, text, we call\nwe open", ["well text we call", "we open"]),
    ],
)
def test_sentences(written, sentences):
    assert read(written.split("\n")) == sentences


def test_speakers_are_named_as_they_are_left_out_and_can_be_kept(file, caplog):
    name = file("Speaker 1: we open\nSpeaker 2: we call\n")
    assert read(name) == ["we open", "we call"]
    assert "left them out (Speaker 1, Speaker 2)" in caplog.text
    assert read(file("spk1: we open\n"), format="kaldi") == ["we open"]
    assert read(name, format="plain") == ["speaker one we open", "speaker two we call"]


def test_a_line_that_is_said_twice_is_no_rolling_caption(file):
    cues = ["Open the door.", "Open the door.", "We call."]
    text = "".join(f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{c}\n\n" for n, c in enumerate(cues))
    assert read(file(text)) == ["open the door", "open the door", "we call"]


def test_reading_subtitles_leaves_the_root_logger_alone(file, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    read(file(CONTAINERS["a.ass"]))
    assert logging.root.handlers == []


def test_the_slots_of_templates_are_named(caplog):
    assert read(["please open the {thing}"]) == ["please open the"]
    assert "({thing}) in braces; if they are slots" in caplog.text


def test_a_clean_text_is_left_as_it_is(file):
    name = file("we open the zyx\nqua call\n\nthe door's a.m.\n")
    text, literal = read_documents(name, words_of("we the a.m. it's")), read_text(name)
    assert list(text) == list(literal)
    assert text.document_starts.tolist() == literal.document_starts.tolist()


def test_normalizing_can_be_switched_off(file):
    text = read_documents(file(f"u_1 {A} {B}\n"), ENGLISH, TextOptions(normalize=False))
    assert list(match_text(text, ENGLISH)) == [f"u_1 {A} {B}".split()]
    assert read(file(CONTAINERS["a.jsonl"]), normalize=False, format="json") == [A, B]


def test_the_format_and_field_can_be_named(file):
    assert read(file("u_1 call\nu_2 open\n"), format="plain") == ["u one call", "u two open"]
    assert read(file("ann call\nbob open\n"), format="kaldi") == ["call", "open"]
    assert read(file('{"text": "call", "said": "open"}'), field="said") == ["open"]
    assert read(file("text,said\ncall,open\n"), field="said") == ["open"]
    assert read(file("call the desk,open\n"), field="2") == ["open"]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ('{"text": "a"}\n{"text": "b\n', "a.jsonl", "a.jsonl:2: not valid JSON"),
        ('{"path": "a.wav", "said": "b"}', "a.jsonl", r"--text-field \(path, said\)"),
        ("text,n\na,1\nb, c,2\n", "a.csv", "a.csv:3: found 3 columns"),
        ("<html><script>a</script>", "a.html", "no sentences"),
        ("a.wav,3.2\nb.wav,1.5\n", "a.csv", "no column of words"),
        ("[music]\n", "a.txt", "no sentences"),
        ("rec 1 0.50 0.30 we\nrec 1 0.80 0.30 open 0.9\n", "a", "seems to be a CTM"),
        ('File type = "ooTextFile"\nxmin = 0\n', "a", "seems to be a Praat TextGrid"),
        ("".join(f"{word} 3\n" for word in "abcdefghij"), "a", "--counts"),
        ("open the door\n(open|call) the [front] desk\n", "a.txt", "sentence templates.*Expand"),
        ("[Open]\nopen the (door | desk){name}\n", "sentences.ini", "sentence templates"),
        ("#JSGF V1.0;\npublic <a> = open | call;\n", "a", "a grammar"),
        ("# calls\n\nnlu:\n- intent: open\n  examples: |\n    - open the door\n", "a", "YAML"),
        ("sentences:\n  - open the door\n", "a.yaml", "YAML"),
        ("[Script Info]\n[Events]\nDialogue: 0,soon,later,x,,0,0,0,,open\n", "a", "not valid ASS"),
        pytest.param('{"a":' * 600 + '"b"' + "}" * 600, "a", ":1: .* too deeply", id="deep"),
        pytest.param('{"a":' * 9000 + '"b"' + "}" * 9000, "a", ":1: .* too deeply", id="deeper"),
        ("{\\rtf1\\ansi we open}", "a", "seems to be an RTF document"),
    ],
)
def test_a_bad_container_is_refused(file, text, name, message):
    with pytest.raises(LmAdaptError, match=message):
        read(file(text, name))


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        ("to jest mała łódź", "cp1250"),
        ("to jest świeża mąka", "iso8859-2"),
        ("это моя лодка", "cp1251"),
        ("это моя лодка", "koi8-r"),
        ("le café est fermé", "cp1252"),
        ("北京 大学", "gbk"),
        ("東京 大学 です", "shift_jis"),
    ],
)
def test_the_model_tells_the_code_page(file, text, code_page, caplog):
    assert read(file(text.encode(code_page)), words_of(text)) == [text]
    assert "is not UTF-8" in caplog.text


def test_an_unknown_code_page_must_be_named(file):
    name = file("call лодка".encode("cp1251"))
    with pytest.raises(LmAdaptError, match="--text-encoding"):
        read(name)
    assert read(name, encoding="cp1251") == ["call лодка"]
    with pytest.raises(LmAdaptError, match=":1: not ascii"):
        read(name, encoding="ascii")


def test_a_model_in_a_code_page_keeps_its_bytes(file):
    known, new = (w.encode("cp1251").decode(errors="surrogateescape") for w in ("лодка", "моя"))
    assert read(file("моя, лодка".encode("cp1251")), words_of(known)) == [f"{new} {known}"]


def test_unspaced_text(caplog):
    words = words_of("我们 去 北京 大学 的")
    assert read(["我们去北京。我们去鑫大学！"], words) == ["我们 去 北京", "我们 去 大学"]
    assert "left out 1 tokens (鑫)" in caplog.text
    assert read(["我们 去 北京大学"], words) == ["我们 去 北京大学"]  # segmented already


def test_digits_of_an_unknown_language_are_left_out(caplog):
    assert read(["xa xb 1,000 xa xb xa"], words_of("xa xb")) == ["xa xb xa xb xa"]
    assert "give --language" in caplog.text


def test_no_token_gives_a_fragment_or_a_crash():
    pieces = [*"aZé北ก09 .,-'\"$%&:/#[]<>()_@+!?…\xa0\u200b\u0301½²٣", "May ", " pm", "st", "</s>"]
    rng = random.Random(0)
    lines = ["the door " + "".join(rng.choices(pieces, k=rng.randint(1, 8))) for _ in range(3000)]
    text = read_documents(Corpus.from_sentences(lines), ENGLISH)
    words = {word for sentence in text for word in sentence}
    whole = r"[^\W\d_](?:[^\W\d]|[\u0301'.-])*(?<!['-])"
    assert not [word for word in words if not re.fullmatch(whole, word)]


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        (["10:30 we open", "9:30 we call", "8:30 we open"], "ten thirty we open"),
        (["Open: the door", "Call: the desk"] * 2 + ["We open."] * 60, "open the door"),
        ([f"u_{number} {number + 1}" for number in range(12)], "one"),
    ],
    ids=["times that do not rise", "rare headings", "spoken numbers after ids"],
)
def test_text_that_only_resembles_turns_or_counts_is_kept(lines, first):
    assert read(lines)[0] == first
