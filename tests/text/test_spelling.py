import pytest

from kaldi_lmadapt import LmAdaptError
from kaldi_lmadapt.text.conventions import Conventions
from kaldi_lmadapt.text.language import JOINT, languages, spell_number
from kaldi_lmadapt.text.options import TextOptions
from kaldi_lmadapt.text.spelling import Speller


def spell(text, words, language=None):
    return " ".join(Speller({"<s>", "</s>", *words.split()}, language).sentence(text))


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("0 7 21 105", "zero seven twenty one one hundred five"),
        ("1,000 and 2,500,000.", "one thousand and two million five hundred thousand"),
        ("3.14, .5 or -2", "three point one four point five or minus two"),
        (
            "in 1999, 2004 or 2021.",
            "in nineteen ninety nine two thousand four or twenty twenty one",
        ),
        ("1905", "nineteen oh five"),
        ("2,021 and 2021%", "two thousand twenty one and two thousand twenty one percent"),
        ("the 1990s, the '80s", "the nineteen nineties the eighties"),
        ("1st 22nd 103rd 12TH", "first twenty second one hundred third twelfth"),
        ("$1 or $1,000", "one dollar or one thousand dollars"),
        ("$5.50, $0.01, $3.00", "five dollars and fifty cents one cent three dollars"),
        ("$2.3 billion, €5m", "two point three billion dollars five million euros"),
        ("$ 20 million dollars", "twenty million dollars"),
        ("5%-10% of US$2B", "five percent to ten percent of two billion dollars"),
        ("$5-10 million", "five to ten million dollars"),
        ("£1.20 or 5 €", "one pound and twenty pence or five euros"),
        ("(12.5%) or 3-5 %", "twelve point five percent or three to five percent"),
        ("at 10:30, 9:05, 12:00", "at ten thirty nine oh five twelve o'clock"),
        ("5pm or 7:15 a.m. today", "five p m or seven fifteen a m today"),
        ("May 5, 2021", "may fifth twenty twenty one"),
        ("on the 3 Jan. or 4 May", "on the third of january or the fourth of may"),
        ("2021-06-30", "june thirtieth twenty twenty one"),
        ("we may 5 times", "we may five times"),
        ("Q1 3M COVID-19 FY23", "q one three m covid nineteen fy twenty three"),
        ("a 10-year, 2.5x gain", "a ten year two point five times gain"),
        ("1/2, 3/4, 24/7", "one half three quarters twenty four seven"),
        ("1 500 000, 3 200", "one million five hundred thousand three two hundred"),
        ("$25 000", "twenty five thousand dollars"),
        ("1½", "one and a half"),
        ("555-0123, 007", "five five five zero one two three zero zero seven"),
        ("5 km, 1kg, 20°C", "five kilometers one kilogram twenty degrees celsius"),
        ("#1 and No. 2", "number one and number two"),
        ("R&D & C++", "r and d and c plus plus"),
        ("v1.2.3", "v one point two point three"),
        ("２１", "twenty one"),
        ("9" * 20, " ".join(["nine"] * 20)),
        ("a " + "9" * 5000, "a"),
    ],
    ids=lambda text: text[:20],
)
def test_english_is_spelled_out(written, spoken):
    assert spell(written, "the and of a p m") == spoken


@pytest.mark.parametrize(
    ("words", "written", "spoken"),
    [
        ("der die und einundzwanzig", "21", "einundzwanzig"),
        ("der die ein und zwanzig", "21", "ein und zwanzig"),
        ("der die und", "1.000 und 3,5 %", "eintausend und drei komma fünf prozent"),
        ("der die und neunzehn hundert neunzig", "1990", "neunzehn hundert neunzig"),
        ("le la les", "2 000 € et 21", "deux mille euros et vingt et un"),
        ("le la les dix-sept", "17", "dix-sept"),
        ("EL LOS QUE", "15 y 100", "QUINCE Y CIEN"),
        ("и не что", "25", "двадцать пять"),
        ("ve bir bu", "%20", "yüzde yirmi"),
        ("的 我 二 十 五 零 一 年 有 个", "我有25个", "我 有 二 十 五 个"),
        ("的 我 二 零 一 年", "2021年", "二 零 二 一 年"),
        ("yksi kaksi kolme neljä", "5", "viisi"),
    ],
)
def test_numbers_follow_the_language_of_the_model(words, written, spoken):
    assert spell(written, words) == spoken


def test_every_language_spells_numbers_without_digits():
    for language in languages():
        words = Speller({"x"}, language).sentence("0 7 42 1234 3,5 2.5 10%")
        assert len(words) >= 7 and not any(map(str.isdecimal, "".join(words))), language


def test_borrowed_english_numbers_do_not_hide_a_language():
    numbers = {
        spell_number(n, code).replace(JOINT, "") for n in range(100) for code in ("en", "de")
    }
    assert Conventions(numbers | {"the", "der", "die", "und"}).language == "de"


def test_the_language_can_be_named():
    assert spell("2", "the and", TextOptions(language="FR-fr").language) == "deux"
    with pytest.raises(LmAdaptError, match="Choose from"):
        TextOptions(language="klingon")


def test_a_model_with_digits_keeps_them():
    assert spell("Route 66, 1,000 or 67.", "route the 66 1000") == "route 66 1000 or 67"


@pytest.mark.parametrize(
    ("words", "written", "spelled"),
    [
        ("u.s. a.m. us", "U.S., (a.m.) US", "u.s. a.m. us"),
        ("u s us", "U.S.", "u s"),
        ("u. s.", "U.S.", "u. s."),
        ("the mister", "Mr. X", "mister x"),
        ("the mr mister", "Mr.", "mr"),
        ("information the abc fine", "infor\xadmation \u200ethe ＡＢＣ™ ﬁne", None),
        ("email e mail", "E-mail", "email"),
        ("e-mail", "E‑Mail,", "e-mail"),
        ("well known", "well-known", "well known"),
        ("a", "Wal-Mart", "wal-mart"),
        ("yes no", "yes/no yes—no yes...no", "yes no yes no yes no"),
        ("l' eau", "L’eau", "l' eau"),
        ("it 's do n't", "It's don't", "it 's do n't"),
        ("it's 's bob", "Bob's", "bob's"),
        ("'em em goin' go", "'Em goin', 'go'", "'em goin' go"),
        ("c++ c", "C++, C.", "c++ c"),
        ("masse maße", "Masse Maße", "masse maße"),
        ("straße", "STRASSE", "straße"),
        ("STRASSE", "Straße Fuß", "STRASSE FUSS"),
        ("STRAßE", "Straße Fuß", "STRAßE FUß"),
        ("ve bir ılık ilik", "ILIK İLİK IRMAK İzmir", "ılık ilik ırmak izmir"),
        ("VE BİR ILIK İLİK", "ılık ilik izmir", "ILIK İLİK İZMİR"),
        ("Berlin iPhone ist", "BERLIN iphone Ist Neu", "Berlin iPhone ist Neu"),
        ("call", "call [noise] #nonterm:contact, <laugh> [door slams] {x}", "call"),
        (
            "[NOISE] <LAUGH> #nonterm:a",
            "[noise]. [laugh] #nonterm:a,",
            "[NOISE] <LAUGH> #nonterm:a",
        ),
        ("[unk] door", "<unk> <b>door</b> door[12]", "[unk] door door"),
        ("the", "the- th- -ing the", "the the"),
        ("see", "see https://a.org/b me@a.org ♪ * 🙂 --", "see"),
        ("北京 大学 北 京 大 去", "去北京大学。", "去 北京 大学"),
        ("研究 研究生 生命 起源", "研究生命起源", "研究 生命 起源"),
        ("東京 に 行く wifi", "東京に行く、ＷｉＦｉ", "東京 に 行く wifi"),
        ("ฉัน กิน น้ำ", "ฉันกินน้ำ", "ฉัน กิน น้ำ"),
        ("नमस्ते", "नमस्ते। दुनिया।", "नमस्ते दुनिया"),
        ("▁CAT ▁C AT S ▁ A T", "Cats, at", "▁CAT S ▁ AT"),
        ("ca@@ t the", "The cat.", "the ca@@ t"),
        ("ca@@ t the", "the do@@ g", "the do@@ g"),
        ("play ##ing ##s", "Playing", "play ##ing"),
    ],
)
def test_words_get_the_spelling_of_the_model(words, written, spelled):
    assert spell(written, words) == (spelled or words)


def test_a_large_model_without_hyphens_gets_none():
    words = " ".join(a + b + c for a in "abcdefghijk" for b in "abcdefghijk" for c in "abcdefghijk")
    assert spell("pre-pandemic", words) == "pre pandemic"
