"""Where sentences end."""

from __future__ import annotations

import re

_CLOSERS = "\"')]}*_’”»」』"
_STOP = re.compile(rf"[.?!。？！؟।۔][{re.escape(_CLOSERS)}]*$")
_INITIALS = re.compile(r"(?:[^\W\d_]{1,2}\.)+[^\W\d_]\.|[^\W\d_]\.")
# A full stop after these says nothing about the sentence.
_BEFORE_A_NAME = frozenset(
    "mr mrs ms dr prof st mt gen sen rep gov rev capt lt col sgt vs e.g i.e cf approx fig nr "
    "hr fr bzw ca vgl z.b d.h mme mlle sr sra srta dra sig dott ул г".split()
)
_SHORT_FORMS = frozenset(
    "inc ltd co corp jr etc no vol pp dept ave jan feb mar apr jun jul aug sep sept oct nov dec "
    "usw okt dez mio mrd tsd млн млрд тыс руб долл гг".split()
)
SENTENCE_OPENERS = frozenset(
    "The This That These Those There It We I You He She They And But So If In Our Now Then "
    "What Der Die Das Er Sie Es Wir Ich Ein Eine Im Am Und Aber Dann Danach".split()
)
NO, MAYBE, YES = 0, 1, 2


def ends_sentence(token: str) -> int:
    """YES, NO, or MAYBE for an abbreviation or ordinal: then only a telling next word decides."""
    if not (stop := _STOP.search(token)):
        return NO
    if stop[0][0] != ".":
        return YES
    body = token[: stop.start()].lstrip("\"'([“‘«")
    if body.lower() in _BEFORE_A_NAME:
        return NO
    if body.endswith("..") or _INITIALS.fullmatch(body + ".") or body.lower() in _SHORT_FORMS:
        return MAYBE
    return YES


def starts_in_lower_case(token: str) -> bool:
    return token.lstrip("\"'([“‘«¿¡")[:1].islower()


def has_stop(text: str) -> bool:
    """Whether a piece of text ends as a sentence does."""
    return bool(_STOP.search(text[-8:]))
