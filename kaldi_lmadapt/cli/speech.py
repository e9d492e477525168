"""The inputs that `two-pass` and `tune` share: the speech, the recogniser and the text."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from pathlib import Path

from kaldi_lmadapt.adapt.chain import parse_chain
from kaldi_lmadapt.adapt.retrieval import Collection
from kaldi_lmadapt.cli.common import MODEL_HELP, oov_symbol
from kaldi_lmadapt.cli.options import Arguments, Parser, count, number
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.data_dir import read_speech
from kaldi_lmadapt.kaldi.groups import grouped, read_utt2group
from kaldi_lmadapt.kaldi.matrices import read_matrices
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import is_specifier
from kaldi_lmadapt.kaldi.text import read_transcripts
from kaldi_lmadapt.lattice.rescoring import read_old_lm
from kaldi_lmadapt.lm.files import read_lm
from kaldi_lmadapt.lm.model import BackoffModel
from kaldi_lmadapt.scoring.error_rate import Transcripts, check_keys
from kaldi_lmadapt.twopass import first_pass
from kaldi_lmadapt.twopass.acoustic import DEFAULT_MODEL, AcousticModel
from kaldi_lmadapt.twopass.external import ExternalDecoder
from kaldi_lmadapt.twopass.redecode import Recogniser
from kaldi_lmadapt.twopass.settings import CTC_DEFAULTS, LATTICE_DEFAULTS, Settings
from kaldi_lmadapt.twopass.workspace import Workspace, cached_collection
from kaldi_lmadapt.wfst.ctc import Alphabet


def add_speech(parser: Parser) -> None:
    kaldi, ctc = LATTICE_DEFAULTS, CTC_DEFAULTS
    parser.option("--lm", f"the background model: {MODEL_HELP}", required=True, metavar="LM")
    parser.option("--collection", "general text, or its index, to retrieve passages from")
    parser.option("--utt2group", "`utterance group` lines; each group is adapted to separately")
    parser.option(
        "--group-by",
        "groups of audio input (default: set)",
        choices=("set", "speaker", "recording"),
    )
    parser.option("--ref", "Kaldi text file of references, used only for scoring")
    parser.option(
        "--acoustic-scale",
        f"default: {kaldi.acoustic_scale} for lattices, else {ctc.acoustic_scale}",
        type=number(1e-3, 100),
    )
    parser.option(
        "--word-ins-penalty",
        f"cost of each word (default: {kaldi.word_penalty} for lattices, else {ctc.word_penalty})",
        type=number(),
        dest="word_penalty",
    )
    parser.option(
        "--graph-ngrams",
        "prune to this many n-grams, besides words, for a graph",
        ctc.graph_ngrams,
        type=count,
    )
    parser.option("--words", "lattice input: the graph's words.txt")
    parser.option(
        "--old-lm", "lattice input: the graph's model or G.fst (default: --lm)", metavar="LM"
    )
    parser.option(
        "--old-scores",
        "lattice input: as in rescore-lattice",
        "cheapest",
        choices=("cheapest", "exact"),
    )
    parser.option("--tokens", "posterior input: `token column` lines")
    parser.option(
        "--acoustic-model", "audio input: a wav2vec2 CTC model", DEFAULT_MODEL, metavar="NAME"
    )
    parser.option(
        "--posterior-cache",
        "audio input: keep posteriors here (default: in OUT_DIR)",
        type=Path,
        metavar="DIR",
    )
    parser.option("--beam", "embedded decoder: search beam", ctc.beam, type=number(1, 100))
    parser.option(
        "--lattice-beam", "embedded decoder: lattice beam", ctc.lattice_beam, type=number(1, 100)
    )
    parser.positional(
        "speech",
        "lattices (with --words), log-posteriors (with --tokens), or a data directory or audio",
    )
    parser.positional("out_dir", "results, and finished stages that a rerun keeps", type=Path)


def settings_of(args: Arguments) -> Settings:
    """The defaults for this kind of input, with whatever the user set."""
    given = {field.name: getattr(args, field.name, None) for field in fields(Settings)}
    settings = replace(
        LATTICE_DEFAULTS if args.words else CTC_DEFAULTS,
        **{name: value for name, value in given.items() if value is not None},
    )
    is_table = is_specifier(args.speech)
    if (args.words and args.tokens) or (is_table and not (args.words or args.tokens)):
        raise LmAdaptError("for a table, give either --words (lattices) or --tokens (posteriors).")
    if args.group_by not in (None, "set") and (args.words or args.tokens or args.utt2group):
        raise LmAdaptError("--group-by needs audio input. Give utt2spk or segments as --utt2group.")
    if args.words and settings.mode != "rescore" and not args.decoder:
        raise LmAdaptError(
            f"--mode={settings.mode} decodes again, which lattices alone do not allow. Give "
            "--decoder, or use the Kaldi stage: `kaldi-lmadapt recipes` shows where it is."
        )
    if args.words and settings.mode == "reweight" and not (args.graph and args.graph.is_file()):
        raise LmAdaptError(
            "--mode=reweight needs the decoding graph. Give its HCLG.fst as --graph."
        )
    if settings.method:
        inputs = {"text": True, "collection": args.collection, "models": args.mix_lm}
        parse_chain(settings.method).require([name for name, value in inputs.items() if value])
    return settings


@dataclass(frozen=True)
class Inputs:
    model: BackoffModel
    collection: Collection | None
    first: first_pass.FirstPass
    groups: dict[str, list[str]]
    references: Transcripts | None


def _lattice_recogniser(args: Arguments, model: BackoffModel) -> Recogniser:
    symbols, oov = SymbolTable.read(args.words), oov_symbol(args)
    return Recogniser(
        symbols,
        read_old_lm(args.old_lm) if args.old_lm else model,
        ExternalDecoder(args.decoder, symbols, oov) if args.decoder else None,
        args.graph,
        oov,
        exact_old=args.old_scores == "exact",
    )


def read_inputs(args: Arguments, settings: Settings, workspace: Workspace) -> Inputs:
    """Read the cheap inputs first, so that a mistake in one shows before any long stage."""
    utt2group = read_utt2group(args.utt2group) if args.utt2group else None
    references = read_transcripts(args.ref) if args.ref else None
    model = read_lm(args.lm)

    def checked_groups(keys: list[str]) -> dict[str, list[str]]:
        if references is not None:
            check_keys(references, dict.fromkeys(keys), args.ref)
        return grouped(keys, utt2group)

    collection = cached_collection(args.collection, model, workspace) if args.collection else None
    if args.words:
        first = first_pass.from_lattices(
            args.speech, _lattice_recogniser(args, model), settings, workspace
        )
        return Inputs(model, collection, first, checked_groups(list(first.keys)), references)
    if args.tokens:
        alphabet = Alphabet(SymbolTable.read(args.tokens).labels, args.tokens)
        posteriors = first_pass.spool_posteriors(read_matrices(args.speech), alphabet, workspace)
        groups = checked_groups(list(posteriors.entries))
    else:
        utterances = read_speech(Path(args.speech))
        if args.group_by in ("speaker", "recording"):
            utt2group = {own.key: getattr(own, args.group_by) for own in utterances}
        groups = checked_groups([own.key for own in utterances])
        acoustic = AcousticModel(
            args.acoustic_model, args.posterior_cache or args.out_dir / "work" / "posteriors"
        )
        alphabet = Alphabet(acoustic.tokens, args.acoustic_model)
        matrices = first_pass.posteriors_of_audio(utterances, acoustic)
        posteriors = first_pass.spool_posteriors(matrices, alphabet, workspace)
    first = first_pass.from_posteriors(posteriors, alphabet, model, settings, workspace)
    return Inputs(model, collection, first, groups, references)
