"""How a text is read."""

from __future__ import annotations

from dataclasses import dataclass

from kaldi_lmadapt.errors import LmAdaptError

FORMATS = ("plain", "kaldi", "subtitles", "markdown", "html", "json", "csv", "stm", "trn")


@dataclass(frozen=True)
class TextOptions:
    """Choices for reading a text. What is left as `None` is inferred.

    Attributes:
        normalize: bring the text to the model's spelling. Without it, each line is a sentence and
            words stay as they are.
        language: a code such as `en` or `pt_PT`, for numbers and letter case.
        format: the container, such as `plain`, `kaldi` or `json`, as `--text-format` names it.
        field: the JSON key, or the CSV column's name or number from 1, that holds the words.
        encoding: the code page of a file that is not Unicode, such as `cp1250` or `gbk`.
    """

    normalize: bool = True
    language: str | None = None
    format: str | None = None
    field: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise LmAdaptError(
                f"there is no text format `{self.format}`. Choose from {', '.join(FORMATS)}."
            )
        if self.language is not None:
            from kaldi_lmadapt.text.language import language_code

            object.__setattr__(self, "language", language_code(self.language))
            if not self.normalize:
                raise LmAdaptError("--language has no effect here. Add --normalize-text=true.")
        try:
            fits = self.encoding is None or b"a \n".decode(self.encoding) == "a \n"
        except (LookupError, ValueError):
            fits = False
        if not fits:
            raise LmAdaptError(
                f"`{self.encoding}` is not a code page. Give one such as cp1250 or gbk; "
                "UTF-16 and UTF-32 need no option."
            )

    def for_other_texts(self) -> TextOptions:
        """The options for a command's further texts, which have containers of their own."""
        return TextOptions(self.normalize, self.language)


DEFAULT_OPTIONS = TextOptions()
