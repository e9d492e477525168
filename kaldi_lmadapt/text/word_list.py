"""Lists of hotwords and phrases, with or without weights."""

from __future__ import annotations

import math
import re

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName, display_name, open_input
from kaldi_lmadapt.kaldi.symbols import is_word
from kaldi_lmadapt.kaldi.text import decode, line_chunks, split_fields
from kaldi_lmadapt.text.characters import unescaped
from kaldi_lmadapt.text.code_pages import recoded, transcoded
from kaldi_lmadapt.text.likelihood import Model, Words, vocabulary_of
from kaldi_lmadapt.text.list_layouts import Entry, is_number, list_entries
from kaldi_lmadapt.text.options import DEFAULT_OPTIONS, TextOptions
from kaldi_lmadapt.text.spelling import Spelled, Speller
from kaldi_lmadapt.text.words import LONGEST_WORD

DEFAULT_WEIGHT = 10.0
LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e6

# Without a space beside it, `=` is part of the phrase if a digit follows, as in `E=mc2`.
_SPOKEN_AS = re.compile(r"(.*)(?:\s=|=\s|=$)(.*)|([^=]+)=([^=\d]+)")
_SIGN = re.compile(r"[\d#%&@+=±×÷°$¢-¥₠-⃀½¼¾]|(?<!\S)\.(?=\w)")


def _weight(written: str, place: str, decimal_commas: bool) -> float:
    written = written.strip()
    if re.fullmatch(rf"[1-9]\d{{0,2}}[,{'.' * decimal_commas}]\d{{3}}", written):
        raise LmAdaptError(
            f"{place}: the weight {written} can be read in two ways. "
            f"Write {re.sub('[.,]', '', written)} or {written.replace(',', '.')}0."
        )
    weight = float(written.replace(",", ".").replace("−", "-")) if is_number(written) else -1
    if weight != 0 and not LEAST_WEIGHT <= weight <= MOST_WEIGHT:
        raise LmAdaptError(
            f"{place}: the weight is {written[:40]}. Give how many times likelier the phrase "
            f"should be, from {LEAST_WEIGHT:g} to {MOST_WEIGHT:g}, or 0 to ban it."
        )
    return weight


def _is_total(entries: list[Entry]) -> bool:
    """Whether the last line is a spreadsheet's sum of the others."""
    if len(entries) < 3 or not re.fullmatch(r"(?i)(?:grand )?total:?|sum", entries[-1][1]):
        return False
    *weights, total = (
        _weight(written, place, False) if written else 0 for place, _, written in entries
    )
    return total > 0 and math.isclose(sum(weights), total)


def _report_weights(entries: list[Entry], name: str) -> None:
    weighted = [(phrase, weight) for _, phrase, weight in entries if weight]
    if weighted:
        shown = examples(f"{weight.strip()} for {phrase}" for phrase, weight in weighted)
        log.info("%s: took %d numbers as weights (%s)", name, len(weighted), shown)
    if len(weighted) == len(entries) - 1 > 1 and not entries[0][2]:
        log.warning(
            "%s: only `%s` has no weight. If it is a title, start its line with `# `.",
            *(entries[0][0], entries[0][1][:60]),
        )
    unmarked = [phrase + weight for phrase, weight in weighted if re.fullmatch(r" \d+", weight)]
    if unmarked and (len(weighted) < len(entries) or len(entries) == 1):
        log.warning(
            "%s: the last number of %d lines was taken as a weight (%s). If it is part of the "
            "phrase, put the phrase in double quotes or add a weight after it.",
            *(name, len(unmarked), examples(unmarked)),
        )


def spelled_phrase(phrase: str, speller: Speller) -> list[str]:
    """A phrase in a model's words. Unspaced text that they cannot cover is one new word."""
    speller.left_out.clear()
    speller.keep_unspaced = 0
    words = speller.sentence(phrase)
    if speller.left_out:
        speller.left_out.clear()
        speller.keep_unspaced = LONGEST_WORD
        words = speller.sentence(phrase)
    for token, reason in speller.left_out.items():
        raise LmAdaptError(f"`{phrase[:60]}`: `{token[:60]}` is among the tokens {reason}.")
    if speller.model.has_only_characters and any(len(word) > 1 for word in words):
        raise LmAdaptError(
            f"`{phrase[:60]}` cannot match: the model's words are single characters, which are "
            "letters or stand for tokens, as in NeMo's subword models. Encode the list likewise, "
            "with a space between the characters."
        )
    return words


def _is_nemo_list(phrases: list[str], vocabulary: Words) -> bool:
    """Whether underscores join a phrase to its spellings, as in `gpu_gpu_g p u`."""
    joined = [p.casefold() for p in phrases if "_" in p and p not in vocabulary and "=" not in p]
    telling = [p for p in joined if " " in p or p.split("_")[0] in p.split("_")[1:]]
    return 2 * len(telling) > len(joined)


def _spoken_forms(phrase: str, is_nemo: bool) -> tuple[str, list[str]]:
    """An entry's written form, and the spoken forms that it gives, if any."""
    if match := _SPOKEN_AS.fullmatch(phrase):
        written, spoken = (side.strip() for side in match.groups() if side is not None)
        if not (written and spoken) or re.search(r"[,;|]|\s/\s", spoken):
            raise LmAdaptError(
                f"expected `written = spoken words`, found `{phrase[:60]}`. "
                "Give each spoken form a line of its own."
            )
        return written, [spoken]
    if is_nemo:
        written, *spellings = (part.strip() for part in phrase.split("_"))
        return written, list(filter(None, spellings))
    return phrase.strip(), []


def _model_words(phrase: str, speller: Speller | None) -> str:
    words = split_fields(phrase)
    if speller and all(map(is_word, words)):
        words = spelled_phrase(phrase, speller)
    if not words or not all(map(is_word, words)):
        raise LmAdaptError(
            f"expected words, and no marks such as <s> or #0, found `{phrase[:60]}`. "
            "Mend or remove the line."
        )
    return " ".join(words)


def _spelled_entries(
    entries: list[Entry], weights: list[float], speller: Speller | None, is_nemo: bool, name: str
) -> Spelled:
    phrases = Spelled()
    changed = []
    unsigned = []
    if speller:
        speller.study([word for _, phrase, _ in entries for word in phrase.split()])
    for (place, phrase, _), weight in zip(entries, weights, strict=True):
        phrase = re.sub("[\n\ud800-\udc7f\udd00-\udfff]", " ", phrase)
        try:
            typed, given = _spoken_forms(phrase, is_nemo)
            spellings = {_model_words(form, speller): form for form in given or [typed]}
        except LmAdaptError as error:
            raise LmAdaptError(f"{place}: {error}") from None
        for spoken, form in spellings.items():
            written = typed if given else None
            if speller and not given and set(_SIGN.findall(form)) - set(spoken):
                if spoken.split(" ") == speller.sentence(_SIGN.sub(" ", form)):
                    unsigned.append(f"{form} as {spoken}")
                else:
                    written = typed
            is_rewritten = written and phrases.written.get(spoken, written) != written
            if phrases.get(spoken, weight) != weight or is_rewritten:
                log.warning("%s: `%s` is listed again, and this line counts", place, spoken)
            phrases[spoken] = weight
            if written:
                phrases.written[spoken] = written
            phrases.typed[spoken] = phrases.written.get(spoken, typed)
            if spoken.split(" ") != form.split():
                changed.append(f"{form} as {spoken}")
    if changed:
        log.info("%s: matched %d phrases to the model (%s)", name, len(changed), examples(changed))
    if speller:
        speller.report_matches(name)
    if unsigned:
        log.warning(
            "%s: %d entries lost their signs (%s). Say how they are spoken, as in "
            "`C++ = c plus plus`.",
            name,
            len(unsigned),
            examples(unsigned),
        )
    return phrases


def read_word_list(
    name: FileName,
    vocabulary: Words | Model | None = None,
    weight: float = DEFAULT_WEIGHT,
    options: TextOptions = DEFAULT_OPTIONS,
) -> Spelled:
    """Read hotwords as sherpa, Vosk, a spreadsheet or a person writes them.

    An entry may give its spoken form, as in `C++ = c plus plus` or NeMo's `gpu_gpu_g p u`.

    Args:
        name: the file.
        vocabulary: the model to whose spelling the phrases are brought, or just its words.
        weight: for phrases that have none. A last number after a space is a weight unless it is
            a word of the model.
        options: of these, `normalize`, `language` and `encoding` count.

    Returns:
        The weight of each spoken phrase, which is 0 for a banned one. The attribute `typed` gives
        each phrase as it was typed, and `written` does so for those that are written otherwise
        than they are spoken.
    """
    shown = display_name(name)
    with open_input(name) as stream:
        text = decode(b"".join(transcoded(line_chunks(stream, shown), options.encoding, shown)))
    speller = None
    if vocabulary is not None and options.normalize:
        speller = Speller(vocabulary, options.language)
        if code_page := speller.code_page(re.split(r"[ \t\r\n]+", text), shown):
            text = re.sub(r"[^ \t\r\n]+", lambda token: recoded(token[0], code_page), text)
    text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), unescaped(text))
    text = re.sub("[\xa0\u2000-\u200a\u202f\u3000]", " ", text)
    text = text.translate(str.maketrans("、“”", ',""'))
    known = () if vocabulary is None else vocabulary_of(vocabulary)
    entries = list(list_entries(text, shown, known))
    if not entries:
        raise LmAdaptError(f"{shown} is empty. Put a word or phrase on each line.")
    if len(entries) > 2 and all(
        is_number(phrase) and not written for _, phrase, written in entries[1:]
    ):
        log.warning("%s lists numbers, which were taken for phrases and not for weights", shown)
    decimal_commas = any("," in written for _, _, written in entries if written)
    if _is_total(entries):
        log.info("%s: took the last line for a total", entries.pop()[0])
    weights = [
        _weight(written, place, decimal_commas) if written else weight
        for place, _, written in entries
    ]
    is_nemo = options.normalize and _is_nemo_list([phrase for _, phrase, _ in entries], known)
    if is_nemo:
        log.info("%s: read as NeMo's lines of a phrase and its spellings, joined by `_`", shown)
    phrases = _spelled_entries(entries, weights, speller, is_nemo, shown)
    _report_weights(entries, shown)
    return phrases
