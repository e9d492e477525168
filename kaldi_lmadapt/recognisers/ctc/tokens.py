"""Reading the tokens of a CTC model, and the tokenizer that cuts words into them."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_lmadapt.errors import LmAdaptError, import_extra
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.streams import FileName, display_name
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.wfst.alphabet import BLANKS, Alphabet, Cut, word_marks

_TOKENIZER_NAMES = ("tokenizer.json", "tokenizer.model", "bpe.model", "spiece.model")


@dataclass(frozen=True)
class Tokens:
    """What a model's files say of its tokens.

    Attributes:
        columns: the column of each token.
        name: what messages call the list.
        separator: the token between words, if they name one.
        cut: the tokenizer's own tokens for a word, if there is a tokenizer.
    """

    columns: Mapping[str, int]
    name: str
    separator: str | None = None
    cut: Cut | None = None

    def alphabet(self, blank: str | int | None, sample: np.ndarray | None) -> Alphabet:
        return Alphabet(self.columns, self.name, blank, sample, self.separator, self.cut)


def network_tokens(tokenizer: Any, name: str, size: int, blank: int | None) -> Tokens:
    """The tokens of a transformers tokenizer, fitted to the `size` columns of its network.

    Each of the two may know a few more than the other. `blank` is the column that training used.
    """
    # Added tokens keep the columns of the default language, so the vocabulary's own come first.
    own = getattr(tokenizer, "encoder", {})
    added = {token: column for token, column in tokenizer.get_vocab().items() if token not in own}
    names = {column: token for token, column in (added | own).items()}
    if 2 * sum(column < size for column in names) < size:
        raise LmAdaptError(
            f"the acoustic model {name} has {size} outputs, but its tokenizer has {len(names)} "
            "tokens. Save the tokenizer that it was trained with in its folder."
        )
    if blank is not None:  # no other column may look like it
        token = names.get(blank, "")
        names = {column: each for column, each in names.items() if each.lower() not in BLANKS}
        names[blank] = token if token.lower() in BLANKS else "<blank>"
    columns = {names.get(column, f"<unused{column}>"): column for column in range(size)}
    # Once loaded from a folder, transformers 5 has the saved delimiter only in the map.
    saved = tokenizer.special_tokens_map.get("word_delimiter_token")
    if delimiter := saved or getattr(tokenizer, "word_delimiter_token", None):
        return Tokens(columns, name, str(delimiter))
    lead = len(tokenizer.tokenize("a"))  # some mark the start of a word only after another
    return Tokens(columns, name, cut=lambda word: tokenizer.tokenize(f"a {word}")[lead:])


def _tokenizer(path: Path) -> Tokens | None:
    """The tokens of a SentencePiece model or of a tokenizer.json, or None for another file."""
    try:
        if path.suffix == ".model":
            model = import_extra("sentencepiece", "pieces").SentencePieceProcessor(str(path))
            columns = {model.id_to_piece(i): i for i in range(model.get_piece_size())}
            return Tokens(columns, str(path), cut=partial(model.encode, out_type=str))
        if path.suffix == ".json" and isinstance(_json_object(path).get("model"), dict):
            model = import_extra("tokenizers", "pieces").Tokenizer.from_file(str(path))
            space = " " * ("ByteLevel" in str(model.pre_tokenizer))  # it marks a word's start

            def cut(word: str) -> list[str]:
                return model.encode(space + word, add_special_tokens=False).tokens

            return Tokens(model.get_vocab(), str(path), cut=cut)
    except LmAdaptError:
        raise
    except Exception as error:  # neither library raises anything more specific
        raise LmAdaptError(f"cannot read the tokenizer {path}: {error}. Copy it again.") from None
    return None


def _json_object(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(value := json.loads(path.read_bytes()), dict):
            return value
    return {}


def read_token_files(name: FileName) -> Tokens:
    """A token list or a tokenizer, with what the files beside it add.

    Those are transformers' added_tokens.json and tokenizer_config.json, and for a list of word
    pieces, a tokenizer that has those pieces.
    """
    path = Path(name)
    if not path.is_file():
        return Tokens(read_tokens(name), display_name(name))
    if tokens := _tokenizer(path):
        return tokens
    columns = read_tokens(path)
    separator = None
    if path.name == "vocab.json":
        added = _json_object(path.with_name("added_tokens.json"))
        free = {token: column for token, column in added.items() if type(column) is int}
        columns |= {
            token: column for token, column in free.items() if column not in columns.values()
        }
        separator = _json_object(path.with_name("tokenizer_config.json")).get(
            "word_delimiter_token"
        )
    beside = [path.with_name(each) for each in _TOKENIZER_NAMES if path.with_name(each).is_file()]
    for other in beside if word_marks(columns) else ():
        if (tokens := _tokenizer(other)) and len(tokens.columns.keys() & columns) > 0.9 * len(
            columns
        ):
            log.info("words are cut into pieces by %s", other)
            return Tokens(columns, str(path), cut=tokens.cut)
    return Tokens(columns, str(path), separator if separator in [*columns] else None)


def read_tokens(name: FileName) -> dict[str, int]:
    """The column of each token, from `token column` lines, a token on each line, or vocab.json."""
    lines, shown = list(numbered_lines(name)), display_name(name)
    if lines and re.match(r'\s*[\[{]\s*"', "".join(line for _, line in lines[:2])):
        return _json_tokens("\n".join(line for _, line in lines), shown)
    rows = [(place, split_fields(line)) for place, line in lines]
    numbered = any(len(fields) > 1 for _, fields in rows)
    columns: dict[str, int] = {}
    for place, fields in rows:
        if numbered and not (len(fields) <= 2 and re.fullmatch(r"[0-9]{1,7}", fields[-1])):
            raise LmAdaptError(
                f"{place}: expected `token column`, found `{' '.join(fields)[:60]}`. "
                "Give the acoustic model's tokens.txt or vocab.json."
            )
        token = " " if numbered and len(fields) == 1 else fields[0]
        if token in columns:
            raise LmAdaptError(f"{place}: the token {token} is repeated. Remove one line.")
        columns[token] = int(fields[-1]) if numbered else len(columns)
    return columns


def _json_tokens(text: str, shown: str) -> dict[str, int]:
    try:
        tokens = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise LmAdaptError(f"{shown} is not valid JSON ({error}). Copy it again.") from None
    if isinstance(tokens, list) and all(isinstance(token, str) for token in tokens):
        return {token: column for column, token in enumerate(tokens)}
    if isinstance(tokens, dict) and all(type(column) is int for column in tokens.values()):
        return tokens
    raise LmAdaptError(
        f"{shown} does not map tokens to columns. Give a vocab.json of one language."
    )
