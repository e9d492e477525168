"""Telling which kind of file holds a text, and taking out the words that would be spoken."""

from __future__ import annotations

import re
from collections.abc import Iterable

from kaldi_lmadapt.text import manifests, markup, transcripts
from kaldi_lmadapt.text.numbers import DIGIT
from kaldi_lmadapt.text.options import TextOptions
from kaldi_lmadapt.text.subtitles import subtitle_format, subtitle_sentences

HEAD_BYTES = 1 << 15
_COMPRESSED = re.compile(r"\.(gz|xz|bz2)$")
_HTML = re.compile(r"(?is)\A\s*(?:<\?xml.*?>\s*|<!--.*?-->\s*)*<(?:!doctype html|html|head|body)\b")
_HTML_BLOCK_END = re.compile(r"(?i)</(?:p|div|li|h[1-6]|td)>")
_MARKDOWN = re.compile(r"(?m)^```|\]\((?:https?:|[./#])|^#{1,6} \w.*\n\s*\n|\*\*\w[^*\n]*\*\*")
_CTM_LINE = re.compile(r"\S+\s+\S+(?:\s+\d+\.\d+){2}\s+\S+(?:\s+[\d.]+)?")
_COUNT_LINE = re.compile(r"(\S+)\s+\d+(?:\.\d+)?(?:e[-+]\d+)?")
_LEAST_COUNT_LINES = 10
_ALTERNATIVES = re.compile(r"(?<!\[)[(\[][^()\[\]|]*\|[^()\[\]]*[)\]]")  # and not `[[wiki|links]]`
_YAML_KEY = re.compile(r"\s*(?:- +)?[a-z_]+:(?:\s|$)")

# Files whose numbers and field names would pass for spoken words, each with its remedy.
NOT_RUNNING_TEXT = {
    "a CTM": "Join its words into a line for each utterance",
    "a Praat TextGrid": "Save the tier of words as plain text",
    "word counts or a symbol table": "Give counts with --counts or --from-counts",
    "sentence templates or a grammar": "Expand them into a sentence on each line",
    "YAML": "Save its sentences, with any templates expanded, as plain text or JSON",
}


def _other_kind(head: str) -> str | None:
    """The key in `NOT_RUNNING_TEXT` of a file that starts so, if it has one."""
    ctm, text_grid, counts, *_ = NOT_RUNNING_TEXT
    if head.startswith('File type = "ooTextFile'):
        return text_grid
    lines = [line.strip() for line in head.split("\n")[:-1][:50]]
    lines = [line for line in lines if line and not line.startswith(";;")]
    if len(lines) > 1 and all(map(_CTM_LINE.fullmatch, lines)):
        return ctm
    words = {match[1] for line in lines if (match := _COUNT_LINE.fullmatch(line))}
    is_word = (not DIGIT.search(word) for word in words)  # and not an utterance id
    return counts if len(words) == len(lines) >= _LEAST_COUNT_LINES and any(is_word) else None


def _template_kind(head: str, suffix: str) -> str | None:
    """The key in `NOT_RUNNING_TEXT` of a file that has sentences in a voice assistant's form."""
    *_, templates, yaml = NOT_RUNNING_TEXT
    lines = [line for line in head.split("\n")[:200] if line.strip()[:1] not in ("", "#")]
    with_alternatives = sum(bool(_ALTERNATIVES.search(line[:500])) for line in lines)
    if re.match(r"\s*#(?:JSGF|ABNF)", head) or 10 * with_alternatives > len(lines):
        return templates
    keys = list(filter(_YAML_KEY.match, lines))
    items = [line for line in lines if line.lstrip().startswith("- ") or _YAML_KEY.match(line)]
    is_nested = any(key[0] in " -" for key in keys) and any(key.rstrip()[-1] == ":" for key in keys)
    is_yaml = suffix in ("yaml", "yml") or (is_nested and len(items) > 0.8 * len(lines))
    return yaml if keys and is_yaml else None


def detect_format(head: str, name: str, options: TextOptions) -> str | None:
    """The format of a file that starts so, or None for lines of text, with or without ids.

    It may also be a key of `NOT_RUNNING_TEXT`.
    """
    if options.format:
        return options.format
    if not options.normalize and not options.field:
        return None
    suffix = _COMPRESSED.sub("", name.lower()).rpartition(".")[2]
    if subtitle_format(head[:2000]):
        return "subtitles"
    if found := transcripts.detect(head):
        return found
    if manifests.is_json(head, suffix):
        return "json"
    if _HTML.match(head) or suffix in ("html", "htm", "xhtml"):
        return "html"
    if suffix in ("md", "markdown"):
        return "markdown"
    if (
        not options.field
        and suffix not in ("csv", "tsv")
        and (kind := _template_kind(head, suffix))
    ):
        return kind
    if options.field or manifests.is_table(head, suffix):
        return "csv"
    if _MARKDOWN.search(head):
        return "markdown"
    if kind := _other_kind(head):
        return kind
    if head.lstrip().startswith("<?xml"):
        return "html"
    return "html" if head.lstrip().startswith("<") and _HTML_BLOCK_END.search(head) else None


def spoken_lines(text: str, format: str, name: str, field: str | None) -> Iterable[str]:
    """The utterances or paragraphs of a container, each without line breaks."""
    pieces: Iterable[str]
    if format == "json":
        pieces = manifests.json_texts(text, name, field)
    elif format == "csv":
        pieces = manifests.table_texts(text, name, field)
    elif format in ("html", "markdown"):
        pieces = markup.paragraphs(markup.markdown_as_html(text) if format == "markdown" else text)
    elif format == "subtitles":
        pieces = subtitle_sentences(text, name)
    else:
        pieces = transcripts.utterances(text, format, name)
    return (line for piece in pieces if (line := re.sub(r"[\r\n]+", " ", piece).strip()))
