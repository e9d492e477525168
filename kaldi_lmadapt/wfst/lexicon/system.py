"""A directory's phones, lexicon and contexts: the user's files where there are any, and otherwise
what the graph shows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.streams import FileName
from kaldi_lmadapt.kaldi.symbols import BACKOFF, is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lexicon.files import Lexicon, Phones, read_lexicon
from kaldi_lmadapt.lexicon.g2p import AUTO
from kaldi_lmadapt.wfst.formats.tree import Tree, read_tree
from kaldi_lmadapt.wfst.lexicon import recover
from kaldi_lmadapt.wfst.lexicon.contexts import Contexts
from kaldi_lmadapt.wfst.lexicon.graph import CannotAddWords, PhoneGraph
from kaldi_lmadapt.wfst.lexicon.phones import (
    PhoneTable,
    Pronunciations,
    names_from_lexicon,
    read_boundaries,
    with_letter_names,
)

if TYPE_CHECKING:
    from kaldi_lmadapt.wfst.directory import ModelDirectory

T = TypeVar("T")
_SAMPLE = 100_000  # words that show which letter spells each phone


@dataclass(frozen=True)
class LexiconOptions:
    """What a user may have for adding words. None of it is needed.

    Attributes:
        lexicon, tree, phones: the model's lexicon, decision tree and phones.txt. By default they
            are looked for in its directory, and phones.txt also beside the other two.
        pronunciations, g2p, g2p_model: as for `lexicon.g2p.pronounce`.
    """

    lexicon: Path | None = None
    tree: Path | None = None
    phones: Path | None = None
    pronunciations: FileName | None = None
    g2p: str = AUTO
    g2p_model: Path | None = None


def _first_file(paths: Iterable[Path]) -> Path | None:
    return next((path for path in paths if path.is_file()), None)


def _given_or_found(given: Path | None, places: list[Path], read: Callable[[Path], T]) -> T | None:
    """A file that the user named must fit the model. One that only lies there need not."""
    if given:
        return read(given)
    if not (found := _first_file(places)):
        return None
    try:
        return read(found)
    except LmAdaptError as error:
        log.info("%s, so it is not used", str(error).partition(". ")[0])
        return None


def _read_ids(path: Path) -> list[int]:
    ids: list[int] = []
    for place, line in numbered_lines(path):
        if not all(field.isdecimal() and len(field) < 10 for field in split_fields(line)):
            raise LmAdaptError(f"{place}: expected ids, found `{line[:60]}`. Copy the model again.")
        ids += map(int, split_fields(line))
    return ids


def _open_graph(directory: ModelDirectory) -> PhoneGraph:
    folder = directory.graph_folder
    if not (directory.acoustic_model and (directory.static_graph or directory.is_lookahead)):
        raise CannotAddWords("the stage adapt_lang.sh, and then a new graph")
    if directory.unadapted_parts():
        raise CannotAddWords("a copy without rnnlm/, whose words are fixed")
    graph = PhoneGraph(directory.static_graph or folder / "HCLr.fst", directory.acoustic_model)
    if bool(graph.reachable) == bool(directory.static_graph):
        raise CannotAddWords(
            f"a graph such as Kaldi's mkgraph scripts write, and {graph.path} is of type "
            f"{graph.header.fst_type}"
        )
    return graph


class System:
    """What it takes to add words to a directory. The contexts are found when first needed.

    Attributes:
        backoff: the label that HCLr.fst outputs for `#0`, or 0.
        lexicon: the model's words, and the further ones of the user's lexicon. It leaves out words
            that were added before, so that every copy has the same G2P model.
    """

    def __init__(self, directory: ModelDirectory, options: LexiconOptions) -> None:
        self._directory = directory
        self._options = options
        self.graph = _open_graph(directory)
        self.backoff = 0
        self._words = {i: word for word, i in directory.symbols.labels.items() if is_word(word)}
        disambiguation = []
        if self.graph.reachable:
            disambiguation = _read_ids(directory.graph_folder / "disambig_tid.int")
            layout = directory.stored(directory.grammar).layout
            assert layout
            inputs = layout.input_labels.tolist()
            self._words = {inputs[i]: word for i, word in self._words.items() if inputs[i]}
            self.backoff = layout.backoff[0] or inputs[layout.symbols.labels.get(BACKOFF, 0)]
        self._table = table = self._phone_table()
        self._paths = None
        if table.has_places:
            self._paths = recover.first_words(self.graph, table, self.backoff, disambiguation)
        else:
            self.graph.checked_labels(disambiguation)
        self.lexicon = self._lexicon()

    def _phone_table(self) -> PhoneTable:
        options, phones = self._options, self.graph.model.hmms
        root, folder = self._directory.path, self._directory.graph_folder
        path = _first_file(folder / n for n in ("phones/word_boundary.int", "word_boundary.int"))
        boundaries = read_boundaries(path, phones) if path else None

        def read(path: Path) -> PhoneTable:
            if table := PhoneTable.read(path, phones, boundaries):
                return table
            raise LmAdaptError(
                f"{path} does not agree with the model's final.mdl and word_boundary.int. "
                "Give the phones.txt of this acoustic model, or none."
            )

        places = [folder, root / "am", root, *([options.tree.parent] if options.tree else [])]
        if lexicon := options.lexicon:
            places += [lexicon, lexicon.parent, lexicon.parent.parent]
        if table := _given_or_found(options.phones, [p / "phones.txt" for p in places], read):
            return table
        if boundaries and (table := PhoneTable.of_boundaries(boundaries)).has_places:
            return table
        raise CannotAddWords("its word_boundary.int or its phones.txt (--phones)")

    def _recovered(self, words: Iterable[tuple[int, str]]) -> Pronunciations:
        """Some of the graph's labels and words, in base phones."""
        return self._paths.pronunciations(dict(words), self._table.bases) if self._paths else {}

    def _read_lexicon(self, path: Path) -> tuple[Lexicon, dict[int, str]]:
        """A user's lexicon, and the names of the phones that go with it."""
        lexicon, listed = read_lexicon(path), self._table.names
        shared = ((label, word) for label, word in self._words.items() if word in lexicon.entries)
        shown = names_from_lexicon(lexicon, self._recovered(shared))
        if listed and all(listed[base] == name for base, name in shown.items()):
            return lexicon, listed
        if self._options.phones or not shown:
            raise LmAdaptError(
                f"{lexicon.name} does not show which of the model's phones it means, or names them "
                "otherwise than phones.txt. Give the files that the model was built with, or none."
            )
        return lexicon, shown

    def _lexicon(self) -> Lexicon:
        folders = self._directory.graph_folder, self._directory.path
        places = [f / name for f in folders for name in ("phones/align_lexicon.txt", "lexicon.txt")]
        found = _given_or_found(self._options.lexicon, places, self._read_lexicon)
        if not found and not self._table.has_places:
            raise CannotAddWords("its lexicon (--lexicon), since its phones do not mark word ends")
        names = found[1] if found else self._table.names
        sample = islice(self._words.items(), 0, None, 1 + len(self._words) // _SAMPLE)
        names = with_letter_names(names, self._table.word_phones, self._recovered(sample))
        self._bases = {names[base]: base for base in self._table.word_phones}
        name_of = {phone: names.get(base, "") for phone, base in self._table.bases.items()}
        entries = self._paths.pronunciations(self._words, name_of) if self._paths else {}
        phones = frozenset(self._bases)
        if found:
            own = found[0].entries
            odd = [word for word in own if not all(map(phones.issuperset, own[word]))]
            if unusable := [word for word in odd if word not in entries]:
                log.warning(
                    "%s: left out %d words with phones that the model is not known to have (%s)",
                    found[0].name,
                    len(unusable),
                    examples(unusable),
                )
            entries |= {word: own[word] for word in sorted(own.keys() - odd)}
        return Lexicon(entries, phones, f"the lexicon of {self._directory.path}")

    def phone_ids(self, phones: Phones) -> tuple[int, ...]:
        """A word's phones as the graph has them."""
        return self._table.placed([self._bases[phone] for phone in phones])

    @cached_property
    def survey(self) -> recover.Survey:
        if self._paths:
            probes = self._paths.probes(costliest_first=not self.graph.reachable)
            return recover.survey(self.graph, probes, self._paths.sample())
        words = [
            (label, list(self.phone_ids(phones)))
            for label, word in self._words.items()
            for phones in self.lexicon.entries.get(word, ())
        ]
        probes = recover.probes_among(self.graph, words)
        return recover.survey(self.graph, probes, probes)

    @cached_property
    def contexts(self) -> Contexts:
        contexts = Contexts(self.graph.model, self._table, self.survey.pairs, self.survey.rights)

        def read(path: Path) -> Tree:
            if contexts.fits(tree := read_tree(path)):
                return tree
            raise LmAdaptError(
                f"{path} is not the tree that {self.graph.path} was built with. "
                "Give the tree of this acoustic model, or none."
            )

        root = self._directory.path
        places = [folder / "tree" for folder in (root / "am", root, self._directory.graph_folder)]
        contexts.tree = _given_or_found(self._options.tree, places, read)
        return contexts
