"""Adding words to a Vosk model directory, which takes a new HCLr.fst."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import examples, log
from kaldi_lmadapt.kaldi.symbols import BACKOFF, EPSILON, SymbolTable, is_word
from kaldi_lmadapt.kaldi.text import numbered_lines, split_fields
from kaldi_lmadapt.lexicon.files import (
    Entries,
    Lexicon,
    read_lexicon,
    with_positions,
    write_lexicon,
)
from kaldi_lmadapt.lm.vocabulary import END, START, UNKNOWN_SPELLINGS
from kaldi_lmadapt.wfst.directory import ModelDirectory
from kaldi_lmadapt.wfst.directory_writer import Change, DirectoryWriter
from kaldi_lmadapt.wfst.formats.carpa import write_carpa
from kaldi_lmadapt.wfst.formats.embedded_symbols import pack_table
from kaldi_lmadapt.wfst.grammar import write_grammar
from kaldi_lmadapt.wfst.hcl import AcousticSide, Pronunciation, build_hcl, missing_programs
from kaldi_lmadapt.wfst.lookahead import GrammarLayout, read_relabel

ADDED_WORDS = "added_words.txt"
_NOISE_PHONES = "SPN", "spn", "GBG", "NSN", "oov"
_MOST_UNLISTED = 0.05  # of the model's words; a lexicon that lacks more belongs to another
_BOUNDARIES = {"_B": "begin", "_I": "internal", "_E": "end", "_S": "singleton"}

Pronouncer = Callable[[Sequence[str], Lexicon], Entries]


def _first_file(paths: Iterable[Path]) -> Path | None:
    return next((path for path in paths if path.is_file()), None)


@dataclass(frozen=True)
class GraphSources:
    """The files that a directory's graph was built from. Each is None if it is not at hand."""

    directory: ModelDirectory
    lexicon: Path | None
    tree: Path | None
    phones: Path | None
    model: Path | None

    @classmethod
    def find(
        cls, directory: ModelDirectory, lexicon: Path | None, tree: Path | None, phones: Path | None
    ) -> GraphSources:
        """Those that are not given are looked for in the directory, and beside the given ones."""
        for path in lexicon, tree, phones:
            if path and not path.exists():
                raise LmAdaptError(f"cannot read {path}: no such file. Check the path.")
        root, graph = directory.path, directory.graph_folder
        names = "phones/align_lexicon.txt", "lexicon.txt"
        lexicon = lexicon or _first_file(place / n for place in (graph, root) for n in names)
        tree = tree or _first_file(place / "tree" for place in (root / "am", root, graph))
        places = [graph, root / "am", root, *([tree.parent] if tree else [])]
        places += [lexicon, lexicon.parent, lexicon.parent.parent] if lexicon else []
        phones = phones or _first_file(place / "phones.txt" for place in places)
        model = _first_file([root / "am/final.mdl", root / "final.mdl"])
        return cls(directory, lexicon, tree, phones, model)

    def lacking(self) -> list[str]:
        """What it would still take to add words."""
        directory, programs = self.directory, missing_programs()
        if not self.model:
            return ["the stage adapt_lang.sh, and then a new graph"]
        needs = {
            "the model's lexicon (--lexicon)": not self.lexicon,
            "its decision tree (--tree)": not self.tree,
            "its phones.txt (--phones)": not self.phones,
            f"Kaldi's programs on the PATH ({examples(programs, 3)})": programs,
            "the graph's G.fst in rescore/": not (directory.grammar or directory.subtracted),
            "a copy without rnnlm/, whose words are fixed": directory.unadapted_parts(),
        }
        return [need for need, lacks in needs.items() if lacks]


class Extension:
    """A directory's whole lexicon with further words, ready to become a new graph.

    Attributes:
        added: the pronunciations that were found for the new words.
    """

    def __init__(self, sources: GraphSources, words: Sequence[str], pronounce: Pronouncer) -> None:
        assert sources.lexicon and sources.phones
        self._sources, self._directory = sources, sources.directory
        self._phones = SymbolTable.read(sources.phones)
        self._require_matching_phones()
        lexicon, earlier = read_lexicon(sources.lexicon), self._directory.path / ADDED_WORDS
        self._earlier = read_lexicon(earlier).entries if earlier.is_file() else {}
        self._entries = lexicon.entries | self._earlier
        unlisted = self._unlisted_words(lexicon)
        self._entries |= pronounce(
            [w for w in (*unlisted, *words) if w not in self._entries], lexicon
        )
        if lost := [word for word in unlisted if word not in self._entries]:
            raise LmAdaptError(
                f"{lexicon.name} lacks words that the model has ({examples(lost)}), and a new "
                "graph would lose them. Give them with --pronunciations."
            )
        self.added = {word: self._entries[word] for word in words if word in self._entries}

    def _unlisted_words(self, lexicon: Lexicon) -> list[str]:
        """The model's words that have no pronunciation. The unknown word is given one."""
        symbols, vocabulary = self._directory.symbols, self._directory.model.vocabulary
        noise = next((phone for phone in _NOISE_PHONES if phone in self._phones.labels), None)
        for word in (*UNKNOWN_SPELLINGS, self._directory.oov):
            if word and noise and word in symbols.labels:
                self._entries.setdefault(word, [(noise,)])
        words = [word for word in vocabulary if is_word(word) and word in symbols.labels]
        unlisted = [word for word in words if word not in self._entries]
        if len(unlisted) > _MOST_UNLISTED * len(words):
            raise LmAdaptError(
                f"{lexicon.name} lacks {len(unlisted)} of the model's {len(words)} words "
                f"({examples(unlisted)}). Give the lexicon that the model was built with."
            )
        return unlisted

    def _phone_table(self, name: str) -> list[list[str]]:
        folder = self._directory.graph_folder
        path = _first_file([folder / "phones" / name, folder / name])
        return [split_fields(line) for _, line in numbered_lines(path)] if path else []

    def _require_matching_phones(self) -> None:
        """Compare phones.txt with word_boundary.int, which is all that a Vosk model says of it."""
        boundaries = {row[0]: row[-1] for row in self._phone_table("word_boundary.int")}
        expected = {
            str(label): _BOUNDARIES.get(phone[-2:], "nonword")
            for phone, label in self._phones.labels.items()
            if label and not phone.startswith("#")
        }
        if boundaries and expected != boundaries:
            raise LmAdaptError(
                f"{self._phones.name} does not agree with the model's word_boundary.int. "
                "Give the phones.txt of this acoustic model with --phones."
            )

    def _acoustic_side(self) -> AcousticSide:
        sources, labels = self._sources, self._phones.labels
        assert sources.model and sources.tree
        silences = [int(row[0]) for row in self._phone_table("optional_silence.int")]
        silences += [labels[phone] for phone in ("SIL", "sil") if phone in labels]
        if not silences:
            raise LmAdaptError(
                f"{self._phones.name} has no phone SIL. Put the id of the optional silence in "
                f"{self._directory.graph_folder / 'phones/optional_silence.int'}."
            )
        conf = self._directory.path / "conf/model.conf"
        is_chain = not conf.is_file() or any(
            re.match(r"--frame[-_]subsampling[-_]factor=[2-9]", line)
            for _, line in numbered_lines(conf)
        )
        scale = 1.0 if is_chain else 0.1
        return AcousticSide(
            sources.model, sources.tree, self._phones.label_count, silences[0], scale
        )

    def _labelled(self, symbols: SymbolTable) -> list[Pronunciation]:
        phones, entries = self._phones.labels, []
        has_positions = any(phone.endswith("_B") for phone in phones)
        for word, label in symbols.labels.items():
            for plain in self._entries.get(word, ()):
                try:
                    named = with_positions(plain) if has_positions else plain
                    entries.append((label, tuple(phones[phone] for phone in named)))
                except KeyError as error:
                    raise LmAdaptError(
                        f"{word} has the phone {error.args[0]}, which {self._phones.name} lacks. "
                        "Give the lexicon and the phones.txt of this acoustic model."
                    ) from None
        return entries

    def _build_graph(self, graph: Path) -> GrammarLayout:
        """Write HCLr.fst and words.txt. The result is the old Gr.fst's layout, for the new ids."""
        directory, labels = self._directory, dict(self._directory.symbols.labels)
        new = [word for word in (*self.added, BACKOFF, START, END) if word not in labels]
        labels |= {word: label for label, word in enumerate(new, directory.symbols.label_count)}
        symbols = SymbolTable(labels, "the new graph")
        build_hcl(self._labelled(symbols), labels[BACKOFF], self._acoustic_side(), graph)
        old = directory.stored(directory.grammar).layout if directory.grammar else None
        if old and not old.is_permuted:
            # Vosk's run-time grammars need a table of the ids that HCLr.fst outputs.
            permuted = read_relabel(graph / "relabel", symbols).tolist()
            ids = sorted((permuted[i], word) for word, i in labels.items() if permuted[i])
            spare = ids[-1][0] + 2  # past the id that lookahead keeps for final states
            ids = [(0, EPSILON), *ids, (spare, START), (spare + 1, END)]
            symbols = SymbolTable({word: label for label, word in ids}, symbols.name)
            layout = GrammarLayout.of_acceptor(symbols, old.fst_type, old.tables)
            (graph / "relabel").unlink()
        else:
            layout = GrammarLayout.from_relabel(symbols, graph / "relabel")
        table = pack_table(symbols) if old and old.tables[1] else b""
        if not table or (directory.graph_folder / "words.txt").is_file():
            symbols.write(graph / "words.txt")
        both_sides = old and old.tables[0] and not layout.is_permuted
        return replace(layout, tables=(table if both_sides else b"", table))

    def write_models(self, change: Change, writer: DirectoryWriter) -> None:
        """Write the new graph and the changed models."""
        directory, oov = self._directory, self._directory.oov
        grammar = writer.place_of(directory.graph_folder / "Gr.fst")
        log.info("building HCLr.fst with %d new words", len(self.added))
        layout = self._build_graph(grammar.parent)
        model = change(directory.search_model)
        layout.write(model, grammar, oov=oov)
        if directory.carpa and directory.subtracted:
            symbols = layout.usable_symbols
            write_grammar(model, symbols, writer.place_of(directory.subtracted), oov=oov)
            carpa = writer.place_of(directory.carpa)
            write_carpa(change(directory.model), symbols, carpa, oov=oov)
        write_lexicon(self._earlier | self.added, writer.folder / ADDED_WORDS)
        if directory.static_graph:
            log.warning("HCLr.fst and Gr.fst take the place of HCLG.fst, and decode more slowly.")

    @property
    def outdated(self) -> list[Path]:
        """The old directory's files that do not fit the new graph."""
        names = "HCLG.fst", "relabel", "phones/align_lexicon.int"
        graph = self._directory.graph_folder
        return [*(graph / name for name in names), self._directory.path / "rescore/G.fst"]
