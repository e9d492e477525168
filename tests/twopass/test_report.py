import json
import random
import tracemalloc

import pytest

from kaldi_lmadapt.kaldi.text import read_transcripts
from kaldi_lmadapt.twopass.output.files import file_names, run_directory, write_outcome
from kaldi_lmadapt.twopass.output.outcome import Outcome
from kaldi_lmadapt.twopass.output.summary import headline

SAID = "a b c d kayak"
HEARD = {"first_pass": "x x x x x", "control": "a x x x x", "adapted": "a b x x kayak"}


def job(folder, *groups, heard=HEARD, references=None, size=1):
    outcome = Outcome({"mode": "rescore"}, new_words={"kayak", "lagoon"})
    for group in groups:
        keys = [f"{group}-{number}" for number in range(size)]
        outcome.add(
            group, {}, {name: dict.fromkeys(keys, line.split()) for name, line in heard.items()}
        )
    with run_directory(folder, []).replacing(file_names(outcome)):
        write_outcome(outcome, folder, references)
    return folder


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(("further", "final"), [({}, 40), ({"final": "a b c x kayak"}, 20)])
def test_the_final_rate_is_that_of_the_text_file(further, final, tmp_path, cli, file):
    job(tmp_path / "out", "g", heard=HEARD | further, references={"g-0": SAID.split()})
    summary = summary_in(tmp_path / "out")
    assert summary["wer"] == {"first_pass": 100, "control": 80, "adapted": 40, "final": final}
    scored = cli("score", "--json", file(f"g-0 {SAID}\n"), tmp_path / "out/text").out
    assert json.loads(scored)["wer"] == final
    assert summary["against_first_pass"]["gain"] == 100 - final
    assert summary["against_control"]["gain"] == 50
    assert (summary["changed_words"], summary["final_changed_words"]) == (2, 5 - final // 20)
    assert summary["new_words"] == {"kayak": 1}
    lines, page = headline(summary), (tmp_path / "out/report.html").read_text()
    assert lines[0].startswith(f"first pass 100.00 -> final {final}.00: {100 - final}.0% fewer")
    assert "%WER 40.00 [ 2 / 5 ] adapted" in lines
    assert ("%WER 20.00 [ 1 / 5 ] final" in lines) == bool(further)
    assert ("<td>Final rescoring</td><td>20.00</td>" in page) == bool(further)
    assert (tmp_path / "out/adapted.txt").exists() == bool(further)
    for shown in (page, "\n".join(lines)):
        assert "kayak" in shown and "lagoon" not in shown and "one LM weight" in shown


def test_joined_jobs_equal_one_run(tmp_path, cli, file):
    heard = HEARD | {"final": SAID}
    ref = file(f"g-0 {SAID}\nh\udcff-0 a b\nlost a b c\n".encode(errors="surrogateescape"))
    job(tmp_path / "whole", "g", "h\udcff", heard=heard, references=read_transcripts(ref))
    jobs = job(tmp_path / "2", "h\udcff", heard=heard), job(tmp_path / "1", "g", heard=heard)
    assert "no hypothesis" in cli("report", f"--ref={ref}", *jobs, tmp_path / "joined").err
    assert summary_in(tmp_path / "joined")["errors"]["final"] == 3 + 3
    for path in (tmp_path / "whole").iterdir():
        assert (tmp_path / "joined" / path.name).read_bytes() == path.read_bytes()


def test_a_run_is_scored_again_in_place_and_keeps_its_lattices(tmp_path, cli, file):
    out = job(tmp_path / "out", "g")
    with run_directory(out, []).replacing([*run_directory(out, []).made(), "lat.gz"]):
        (out / "lat.gz").write_text("lattices")
    assert "another run" in cli("report", job(tmp_path / "other", "h"), out, status=1).err
    cli("report", f"--ref={file(f'g-0 {SAID}')}", out, out)
    assert summary_in(out)["wer"]["final"] == 40
    assert (out / "lat.gz").read_text() == "lattices"


def test_report_replaces_neither_references_nor_a_job(tmp_path, cli, file):
    first, second = job(tmp_path / "1", "g"), job(tmp_path / "2", "h")
    ref = file(f"g-0 {SAID}\n", "data/text")
    assert "is an input" in cli("report", f"--ref={ref}", first, tmp_path / "data", status=1).err
    assert "in the way" in cli("report", first, tmp_path / "data", status=1).err
    assert "is an input" in cli("report", first, second, first, status=1).err
    assert read_transcripts(ref) == {"g-0": SAID.split()}


@pytest.mark.parametrize("size", [1, 10])
def test_intervals_from_few_utterances_come_with_a_warning(size, tmp_path, cli, file):
    ref = file("".join(f"g-{number} {SAID}\n" for number in range(size)))
    out = job(tmp_path / "out", "g", references=read_transcripts(ref), size=size)
    assert ("too narrow" in (out / "report.html").read_text()) == (size == 1)
    for shown in ((out / "report.html").read_text(), "".join(headline(summary_in(out)))):
        assert ("p = " in shown) == (size > 1)
    for option in "--interval", f"--compare={out}/control.txt":
        assert ("too narrow" in cli("score", option, ref, out / "text").err) == (size == 1)


def test_jobs_that_do_not_fit_together_are_refused(tmp_path, cli):
    def error(*jobs):
        return cli("report", *jobs, tmp_path / "out", status=1).err

    plain = job(tmp_path / "1", "g")
    assert "repeats the group g" in error(plain, plain)
    assert "only some" in error(plain, job(tmp_path / "2", "h", heard=HEARD | {"final": SAID}))
    (plain / "control.txt").write_text("other a\n")
    assert "control.txt does not hold" in error(plain)
    assert not (tmp_path / "out").exists()


def test_joining_does_not_hold_the_transcripts(tmp_path, cli):
    heard = dict.fromkeys(HEARD, "word " * 100)
    jobs = [job(tmp_path / f"{n}", f"g{n}", heard=heard, size=20) for n in range(15)]

    def peak(count):
        tracemalloc.start()
        cli("report", *jobs[:count], tmp_path / "out")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)  # imports
    assert peak(15) - peak(5) < 1_000_000  # 10 jobs' words take over 3 MB as objects


def test_a_very_long_utterance_leaves_the_page_small(tmp_path, monkeypatch):
    monkeypatch.setattr("kaldi_lmadapt.twopass.output.report._MAX_CHANGES", 10)
    rng = random.Random(0)
    heard = {name: " ".join(rng.choices("abcdefgh", k=5000)) for name in HEARD}
    page = (job(tmp_path / "out", "g", heard=heard) / "report.html").read_text()
    assert len(page) < 8000
    assert "Changed passages (the first 10)" in page
