"""What a decode directory's lattices hold: ours say so in lattice_info, and Kaldi's in its logs."""

import filecmp
import math
import re
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.symbols import SymbolTable
from kaldi_lmadapt.kaldi.tables import read_entries
from kaldi_lmadapt.kaldi.text import decode, split_fields, write_lines
from kaldi_lmadapt.lattice.archive import parse_lattice
from kaldi_lmadapt.lattice.info import DIRECTORY_INFO, LatticeInfo, directory_info, read_info
from kaldi_lmadapt.lattice.lattice import Lattice
from kaldi_lmadapt.stages.job_log import JobLog
from kaldi_lmadapt.stages.stage import require_files

_DECODER = r"latgen[\w-]*"
_REMEDIES = {
    "per_group": "an adapted model for each group, which cannot be taken out; start from its "
    "first pass, and give decode_two_pass.sh a larger model with --lm",
    "mixed": "mixed scores, which cannot be taken out; start from the lattices before them",
}


def lattices_in(archive: Path) -> Iterator[tuple[str, Lattice]]:
    """An archive's lattices. A job may have left it empty."""
    return read_entries(archive, lambda cursor: parse_lattice(cursor)[0])


def model_in(folder: str) -> Path | None:
    """The model of a lang or graph directory that a graph is made from."""
    paths = (Path(folder, name) for name in ("G.fst", "G.carpa", "Gr.fst"))
    return next(filter(Path.is_file, paths), None)


def is_nnet3(model_dir: Path) -> bool:
    model = model_dir / "final.mdl"
    return model.is_file() and b"<Nnet3>" in model.read_bytes()


def quotient(weight: str, factor: str) -> str:
    with suppress(ValueError):
        if 0 < float(weight) < math.inf and 0 < float(factor) < math.inf:
            return f"{float(weight) / float(factor):g}"
    raise LmAdaptError(f"{weight} and {factor} must be positive; check the acoustic weights")


def _checksum(model: Path) -> str:
    """What POSIX cksum gives for a file, which may be too large to hold, as `crc-size`."""
    printed = subprocess.run(["cksum", "--", model], capture_output=True, check=True).stdout
    return "-".join(decode(printed).split()[:2])


def write_record(
    folder: Path, scores: str, lang: str, scale: str, model: str = "", source: Path | None = None
) -> None:
    """Note what a folder's lattices hold, in one file for all its archives.

    `scores` is exact, mixed or per_group. The word penalty, the timing and the written forms are
    those noted beside the archive `source`, by default the folder's first.
    """
    noted = read_info(source or folder / "lat.1.gz")
    info = LatticeInfo(
        scores=scores,
        model=Path(model).name or None,
        model_checksum=_checksum(Path(model)) if model else None,
        acoustic_scale=float(scale) if scale else None,
        word_penalty=noted.word_penalty or None,
        timing=noted.timing,
        written=noted.written,
    )
    words = SymbolTable.read(Path(lang, "words.txt"))
    info.of_words(words).write(folder / "lat.1.gz", DIRECTORY_INFO)
    for path in folder.glob("lat.*.gz.info"):
        path.unlink()
    write_lines([str(len(list(folder.glob("lat.*.gz"))))], folder / "num_jobs")
    if scores == "exact":
        write_lines([Path(model).name], folder / "exact_scores")


class DecodeDirectory:
    """Lattices that a stage reads. `job` is the job that last wrote them."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        logs = filter(Path.is_file, (self.path / f"log/{n}.1.log" for n in ("rescorelm", "decode")))
        self.job = JobLog(max(logs, key=lambda path: path.stat().st_mtime_ns, default=None))
        self._is_rescored = bool(self.job.path and self.job.path.name == "rescorelm.1.log")

    def archives(self) -> list[Path]:
        """The lattice archives, all of which must be there."""
        require_files(self.path / "num_jobs")
        count = decode((self.path / "num_jobs").read_bytes()).strip()
        if not re.fullmatch(r"[1-9][0-9]{0,5}", count):
            raise LmAdaptError(f"{self.path}/num_jobs does not hold a number of jobs")
        paths = [self.path / f"lat.{job + 1}.gz" for job in range(int(count))]
        require_files(*paths)
        return paths

    @cached_property
    def record(self) -> LatticeInfo | None:
        """The contents of lattice_info, or None if that is not about these lattices."""
        return directory_info(self.path)

    @cached_property
    def _decode(self) -> JobLog:
        """The job that decoded, through up to five rescorings."""
        directory = self
        for _ in range(5):
            source = re.search(r'(?:gunzip -c |ark:)([^ "|:]+)/lat\.1\.gz', directory.job.command)
            if directory._is_rescored and source and Path(source[1]).is_dir():
                directory = DecodeDirectory(source[1])
        return directory.job

    def searched_with(self, name: str) -> str:
        """An option of the decode, by its name in a decode script. Empty if no log tells."""
        if name == "post-decode-acwt":
            factor = self._decode.option("lattice-scale", "acoustic-scale") or "1.0"
            return self.searched_with("acwt") and factor
        if name == "online-ivector-dir":
            table = self._decode.option(_DECODER, "online-ivectors")
            return table.removeprefix("scp:").removesuffix("/ivector_online.scp")
        return self._decode.option(_DECODER, "acoustic-scale" if name == "acwt" else name)

    def known_scale(self) -> str:
        """The acoustic scale that gives the decoder's own best paths. Empty if nothing tells."""
        if self.record:
            return str(self.record.acoustic_scale or "")
        acwt = self.searched_with("acwt")
        return acwt and quotient(acwt, self.searched_with("post-decode-acwt"))

    def scale(self, acwt: str = "", factor: str = "") -> str:
        """The acoustic scale, given the user's --acwt and --post-decode-acwt."""
        logged = self.searched_with("post-decode-acwt")
        if logged and factor and quotient(factor, logged) != "1":
            fault = f"--post-decode-acwt is {factor}, but {self.path} was decoded with {logged}"
            raise LmAdaptError(f"{fault}; leave the option out")
        scale, source = self.known_scale(), f"as in the decode of {self.path}"
        if acwt:
            scale, source = quotient(acwt, logged or factor or "1"), "from --acwt"
        elif not scale:
            fault = f"no log in {self.path} tells its acoustic scale"
            model_dir = self.path / ".."
            if factor or (model_dir / "frame_subsampling_factor").exists() or is_nnet3(model_dir):
                example = "such as --acwt 1.0 --post-decode-acwt 10.0"
                raise LmAdaptError(f"{fault}; give the --acwt and --post-decode-acwt, {example}")
            scale, source = "0.1", "the usual one for a GMM"
            log.warning(f"{fault}; give --acwt if it was not {scale}")
        log.info(f"the acoustic scale is {scale} ({source})")
        return scale

    def require_words(self, lang: str) -> None:
        """Refuse a directory whose words.txt does not spell the lattices."""
        words = SymbolTable.read(Path(lang, "words.txt"))
        if not (self.record.fits(words) if self.record else self._as_logged(words)):
            fault = f"{words.name} does not belong with the lattices of {self.path}"
            raise LmAdaptError(f"{fault}; give the lang directory of the graph that made them")

    def _as_logged(self, words: SymbolTable) -> bool:
        """A decoder logs each transcript. Few of its words come out under another table's ids."""
        if not self._decode.path:
            return True
        lines = map(split_fields, decode(self._decode.path.read_bytes()).split("\n"))
        logged = {fields[0]: fields[1:] for fields in lines if len(fields) > 1}
        found = [
            words.symbols.get(label) in logged[key]
            for key, lattice in islice(lattices_in(self.path / "lat.1.gz"), 20)
            if key in logged and not lattice.is_empty
            for label in lattice.best_path()
        ]
        return len(found) < 5 or sum(found) >= len(found) / 4

    def _scores(self) -> tuple[str, str]:
        """The kind of the lattices' scores and the name of their model, where these are known."""
        summary, exact, job = self.path / "summary.json", self.path / "exact_scores", self.job
        if self.record:
            return self.record.scores or "", self.record.model or ""
        written = job.path.stat().st_mtime if job.path else -math.inf
        if summary.exists() and summary.stat().st_mtime >= written:
            return "per_group", ""
        if job.ran(r"lattice-lmrescore[a-z-]*rnnlm[a-z-]*|--new-weight=0\S*"):
            return "mixed", ""
        if exact.exists() and (not job.command or job.ran("kaldi-lmadapt")):
            return "exact", decode(exact.read_bytes()).strip()
        if job.ran("lattice-lmrescore-const-arpa|-const-arpa=true"):
            return "exact", "G.carpa"
        if job.ran(r"--phi-label=\d+|lattice-lmrescore-pruned"):
            return "exact", "G.fst"
        is_known = job.ran(rf"{_DECODER}|lattice-[\w-]+|-decode-[\w-]+|kaldi-lmadapt")
        return "cheapest" if is_known else "", ""

    def old_model(self, lang: str, asked: str = "auto") -> tuple[str, str]:
        """The model in `lang` whose scores the lattices hold, and whether cheapest or exact."""
        if asked not in ("auto", "cheapest", "exact"):
            raise LmAdaptError(f"--old-scores is {asked}; give auto, cheapest or exact")
        held = f"the lattices of {self.path} hold"
        kind, name = self._scores()
        if kind in _REMEDIES:
            raise LmAdaptError(f"{held} {_REMEDIES[kind]}")
        if not kind and asked == "auto":
            log.warning(
                f"no log in {self.path} tells how it was made, so it is taken as a decode with the "
                f"model of {lang}; give --old-scores exact if it was rescored with that model"
            )
        if not kind and asked == "exact" and Path(lang, "G.carpa").is_file():
            name = "G.carpa"
        model = Path(lang, name) if name else model_in(lang)
        remedy = "give the lang directory that they were made with"
        if not (model and model.is_file()):
            fault = f"{held} the scores of a {name or 'G.fst'}, and {lang} has none"
            raise LmAdaptError(f"{fault}; {remedy}")
        if self.record and _checksum(model) != self.record.model_checksum:
            raise LmAdaptError(f"{model} is not the model in the lattices of {self.path}; {remedy}")
        if self._is_rescored and not (self.record or self.job.ran("kaldi-lmadapt")):
            for used in re.findall(rf'[^ "]+/{name or "G.fst"}', self.job.command)[-1:]:
                if Path(used).is_file() and not filecmp.cmp(used, model, shallow=False):
                    raise LmAdaptError(f"{held} the scores of {used}, not of {model}; {remedy}")
        scores = (kind or "cheapest") if asked == "auto" else asked
        log.info(f"{held} the {scores} scores of {model}")
        return str(model), scores
