"""Damaged files must give a result or an error line, never a traceback or a crash.

FUZZ_ROUNDS sets the effort. docs/contributing.md says how to run this under the sanitizers.
"""

import os
import random
import shutil
from pathlib import Path

import pytest
from lattices import WORDS, random_lattice
from reference import random_model
from vosk_models import CHAIN, lay_out

from kaldi_lmadapt import LmAdaptError, read_lattices, read_lm, write_lattices, write_lm
from kaldi_lmadapt.cli.main import main
from kaldi_lmadapt.kaldi.matrices import read_matrices

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "40"))
NASTY = [
    b"\xff\xff\xff\x7f",
    b"\xff" * 8,
    b"\0\0\0\x80",
    b"\0\0\xc0\x7f",
    b"\0\0\x80\xff",
    b"\0" * 4,
    b"\1",
]
NASTY += [b"\n", b" ", b"\\", b"-", b"1e999", b"nan", b"99999999999", b"<s>", b"</s>", b",", b"_"]
RESCORE = "rescore-lattice --words=words.txt --new-lm=lm.arpa"
CASES = {
    "lm.arpa": [
        "adapt --text=text {} out",
        "compile --words=words.txt {} out",
        "prune --size=12 {} out",
    ],
    "lm.bin": ["ppl {} text"],
    "G.fst": [
        RESCORE + " --old-lm={} lat.ark out",
        "convert --words=words.txt {} out",
        "reweight --words=words.txt --factors=counts {} out",
    ],
    "HCLG.fst": [
        "reweight --words=words.txt --factors=counts {} out",
        RESCORE + " --old-lm={} lat.ark out",
    ],
    "G.carpa": ["convert --words=words.txt {} out"],
    "lat.txt": [RESCORE + " --old-lm=lm.arpa {} ark,t:out", "marginals --words=words.txt {} out"],
    "lat.ark": [
        RESCORE + " --old-lm=G.fst --write-compact=false {} out",
        "best-path --words=words.txt {} out",
    ],
    "words.txt": ["compile --words={} lm.arpa out", "best-path --words={} lat.ark out"],
    "text": ["train {} out", "adapt --text={} lm.arpa out", "ppl lm.arpa {}"],
    "counts": [
        "adapt --counts={} lm.arpa out",
        "train --from-counts {} out",
        "boost {} lm.arpa out",
    ],
    "lat.slf": ["import-slf --write-words=out.txt {} out"],
}


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.randrange(len(data) + 1), rng.choice(NASTY)
        other = rng.randrange(len(data) + 1)
        data = rng.choice(
            [
                data[:at] + piece + data[at + len(piece) :],
                data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :],
                data[:at] + data[other : other + 4] + data[at + 4 :],
                data[:at] + piece + data[at:],
                data[:at] + data[at + rng.randint(1, 30) :],
            ]
        )
    return data


@pytest.fixture
def samples(cli, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file(WORDS + "<s> 6\n</s> 7\n", "words.txt")
    file(random_model(1).arpa(), "lm.arpa")
    file("a b c\nd a\n\nb b\n", "text")
    file("a 2\nb 0.5\n", "counts")
    file(random_lattice(0) + random_lattice(1, raw=True), "lat.txt")
    file("N=3 L=2\nI=0\nI=1 W=a\nI=2\nJ=0 S=0 E=1 a=-1 l=-2\nJ=1 S=1 E=2\n", "lat.slf")
    write_lm(read_lm("lm.arpa"), "lm.bin")
    for name in ("G.fst", "G.carpa"):
        cli("compile", "--words=words.txt", "lm.arpa", name)
    cli("reweight", "--words=words.txt", "--factors=counts", "G.fst", "HCLG.fst")
    with write_lattices("lat.ark") as write:
        for key, lattice in read_lattices("lat.txt"):
            write(key, lattice)


@pytest.mark.parametrize("name", CASES)
def test_commands_survive_damage(name, samples, capfd):
    rng, data = random.Random(name), Path(name).read_bytes()
    for command in CASES[name]:
        assert main(command.format(name).split()) == 0
    for _ in range(ROUNDS):
        Path("damaged").write_bytes(mutated(data, rng))
        Path("out").unlink(missing_ok=True)
        status = main(rng.choice(CASES[name]).format("damaged").split())
        assert status == 0 or ("ERROR" in capfd.readouterr().err and not Path("out").exists())


def test_a_store_that_was_not_verified_cannot_crash_a_lookup(samples):
    rng, data, scored = random.Random(0), Path("lm.bin").read_bytes(), 0
    for round_number in range(5 * ROUNDS):
        at = rng.randrange(len(data) // 3, len(data) - 4) // 4 * 4
        path = Path(f"damaged{round_number}")
        path.write_bytes(data[:at] + rng.choice(NASTY[:6])[:4] + data[at + 4 :])
        try:
            scored += isinstance(read_lm(path, verify=False).score("a b c d a d b"), float)
        except LmAdaptError:
            continue
    assert scored


def test_matrices_survive_damage(file):
    rng, refused = random.Random(0), 0
    header = b"\0\0\0\0\0\0\x80\x3f\2\0\0\0\1\0\0\0"
    data = b"a [ 1 2\n3 4 ]\nb \0BCM " + header + bytes(10) + b"c \0BCM3 " + header + bytes(2)
    data += b"d \0BFM \4\1\0\0\0\4\1\0\0\0" + bytes(4)
    assert len(list(read_matrices(file(data)))) == 4
    for _ in range(5 * ROUNDS):
        try:
            list(read_matrices(file(mutated(data, rng), "damaged")))
        except LmAdaptError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("layout", "name"),
    [
        ("ngram", "graph/HCLr.fst"),
        ("triphone", "graph/HCLr.fst"),
        ("rescore", "graph/HCLG.fst"),
        ("rescore", "rescore/G.fst"),
        ("ngram", "am/final.mdl"),
        ("ngram", "am/tree"),
        ("ngram", "graph/phones.txt"),
        ("ngram", "graph/disambig_tid.int"),
        ("ngram", "graph/phones/word_boundary.int"),
    ],
)
def test_adding_words_survives_a_damaged_model(layout, name, file, tmp_path, capfd):
    old, new = lay_out(layout, tmp_path / "old"), tmp_path / "new"
    for place, source in ("am/tree", "am/tree"), ("graph/phones.txt", "lang/phones.txt"):
        if name == place:
            shutil.copyfile(CHAIN / source, old / place)
    command = ["boost", "--g2p=none", file("keyboy = key boy\n"), str(old), str(new)]
    assert main(command) == 0
    rng, data = random.Random(name), (old / name).read_bytes()
    read = data.find(b"</TransitionModel>") + 1 or len(data)  # the network is only copied
    for _ in range(ROUNDS):
        (old / name).write_bytes(mutated(data[:read], rng) + data[read:])
        shutil.rmtree(new, ignore_errors=True)
        assert main(command) == 0 or ("ERROR" in capfd.readouterr().err and not new.exists())
