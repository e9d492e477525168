"""report.html as Chromium shows and plays it."""

import shutil

import numpy as np
import pytest
import soundfile
from example_speech import (
    COLLECTION,
    GROUPS,
    REFERENCES,
    SENTENCES,
    TOKENS,
    model_without,
    posteriors,
    speech,
    spoken,
)

from kaldi_lmadapt import two_pass, write_lm
from kaldi_lmadapt.recognisers.ctc.tokens import Tokens

SAID = [*SENTENCES[:14], "THE SAYL WAS DOWN", *SENTENCES[14:16], "THE KAYAK WAS DOWN"]
FRAMES = "".join(spoken(sentence, pause=25) for sentence in SAID)
RECORDING = "día #1?.wav"


class ScriptedModel:
    """Stands in for wav2vec2, and hears `FRAMES` in any audio."""

    sample_rate = 8000
    frame_seconds = 0.02
    tokens = Tokens(TOKENS, "the tokens")
    quantized = False

    def __init__(self, *_, **__):
        pass

    def stream(self, blocks):
        yield posteriors(FRAMES, sure=0.99999)


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, out_dir):
    page = browser.new_page(viewport={"width": 400, "height": 800}, offline=True)
    page.goto((out_dir / "report.html").as_uri())
    return page


@pytest.fixture(scope="module")
def talk(browser, tmp_path_factory):
    """The report of one recording and a list, after their folder has been moved."""
    folder = tmp_path_factory.mktemp("talk")
    soundfile.write(folder / RECORDING, np.zeros(160 * len(FRAMES)), 8000)
    write_lm(model_without(), folder / "lm.arpa")
    (folder / "names.txt").write_text("Sayl\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kaldi_lmadapt.recognisers.ctc.recogniser.AcousticModel", ScriptedModel)
        patch.chdir(folder)
        two_pass(RECORDING, "lm.arpa", "out", hotwords="names.txt")
    return opened(browser, folder.rename(folder.with_name("moved")) / "out")


def test_it_names_the_inputs_and_leaves_out_what_does_not_apply(talk):
    names = talk.locator("#inputs dt").all_inner_texts()
    inputs = dict(zip(names, talk.locator("#inputs dd").all_inner_texts(), strict=True))
    assert inputs.items() >= {("Speech", RECORDING), ("Hotwords", "names.txt")}
    assert inputs["Language model"] == "lm.arpa"
    text = talk.inner_text("body")
    for idle in ("score.sh", "1 group", "of 1 utterance", "collection", "WER", "By group"):
        assert idle not in text
    assert talk.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_says_why_a_passage_changed_and_marks_what_was_only_spelled(talk):
    listed, spelled = talk.locator(".change").all()
    assert listed.locator("del, ins").all_inner_texts() == ["SAIL", "SAYL"]
    assert "on your list" in listed.inner_text()
    assert "spelled by the acoustic model" in spelled.inner_text()
    assert set(talk.locator(".change mark, #new mark").all_inner_texts()) == {"KAYAK"}


def test_a_changed_passage_plays_and_then_stops(talk):
    start, end = talk.locator(".change audio").first.evaluate("""audio =>
        new Promise((resolve, reject) => {
            let start;
            audio.onplaying = () => { start ??= audio.currentTime; };
            audio.onpause = () => resolve([start, audio.currentTime]);
            setTimeout(() => reject("it did not stop"), 60000);
            audio.muted = true;
            audio.play().catch(reject);
        })""")
    said_at = 0.02 * FRAMES.index("S_A_Y_L")
    assert said_at - 4 < start < said_at < end < said_at + 6
    assert end < 0.02 * len(FRAMES) - 1


def test_with_references_it_has_the_rates_and_names_stay_text(browser, tmp_path):
    hostile = "<img/src=x/onerror=document.title='hacked'>"
    groups = {key: group.replace("bakery", hostile) for key, group in GROUPS.items()}
    options = {"utt2group": groups, "collection": COLLECTION, "ref": REFERENCES}
    result = two_pass(speech(), model_without("DOUGH"), tmp_path, **options)
    page = opened(browser, tmp_path)
    assert page.title() == "Two-pass adaptation"
    assert hostile in page.inner_text(".plot")
    assert f"Adapted\t{result.wer['adapted']:.2f}" in page.inner_text("#wer")
    assert all(page.locator(tag).count() for tag in ("ins", "del", "rect", "blockquote"))
    assert not page.locator("img, audio").count()
