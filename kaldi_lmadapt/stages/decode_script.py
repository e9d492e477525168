"""The decode scripts of both passes, and their options, whose names are written as `max-active`."""

import re
import subprocess
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import decode
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory, is_nnet3
from kaldi_lmadapt.stages.stage import Stage, require_files

_WEIGHTS = ("acwt", "post-decode-acwt")
_KINDS = {"a number": r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", "true or false": "true|false"}
_SEARCH_OPTIONS = (
    *(*_WEIGHTS, "beam", "lattice-beam", "max-active", "min-active", "frames-per-chunk"),
    *("extra-left-context", "extra-right-context", "extra-left-context-initial"),
    *("extra-right-context-final", "online-ivector-dir"),
)


class DecodeScript:
    """A decode script, with a copy of the options that it is given."""

    def __init__(self, path: str, options: dict[str, str]) -> None:
        self.path = path
        self.text = decode(Path(path).read_bytes())
        self.options = dict(options)

    def takes(self, name: str) -> bool:
        return bool(re.search(rf"(?m)(^|[ ;]){re.escape(name.replace('-', '_'))}=", self.text))

    def given(self, name: str) -> str:
        """What the user gave, directly or in a --config, which is a shell script."""
        if name in self.options or "config" not in self.options:
            return self.options.get(name, "")
        shell = ["bash", "-c", 'unset "$1"; . "$0" >&2; printf %s "${!1}"']
        shell += [self.options["config"], name.replace("-", "_")]
        return decode(subprocess.run(shell, stdout=subprocess.PIPE, check=False).stdout)

    def default(self, name: str) -> str:
        found = re.search(rf"(?m)^{re.escape(name.replace('-', '_'))}=([^\s#]*)", self.text)
        return found[1] if found else ""

    def value(self, name: str) -> str:
        return self.given(name) or self.default(name)

    def set_default(self, name: str, value: str) -> None:
        """Add an option that the script takes and the user left out."""
        if value and self.takes(name) and not self.given(name):
            self.options[name] = value

    def arguments(self) -> list[str]:
        return [word for name, value in self.options.items() for word in (f"--{name}", value)]


def _is_online(model_dir: Path) -> bool:
    """Whether a model was laid out by prepare_online_decoding.sh, and so decodes audio only."""
    return (model_dir / "conf/online.conf").exists() and not (model_dir / "cmvn_opts").exists()


def choose(stage: Stage) -> None:
    """Set the scripts of both passes, the first one's `decode_opts`, and `needs_fst_types`."""
    graph, model_dir = Path(stage.graph), Path(stage.model_dir)
    is_lookahead = (graph / "HCLr.fst").exists() and not (graph / "HCLG.fst").exists()
    stage.needs_fst_types = is_lookahead or stage.mode == "lookahead"
    if is_lookahead and stage.mode == "reweight":
        raise LmAdaptError(f"{graph} has no HCLG.fst to reweight; use --mode lookahead")
    chosen = stage.decode_script
    usual = "steps/decode.sh"
    if is_nnet3(model_dir):
        usual = "steps/online/nnet3/decode.sh" if _is_online(model_dir) else "steps/nnet3/decode.sh"
    stage.decode_script = chosen or (stage.lookahead_script if is_lookahead else usual)
    stage.second_script = usual if is_lookahead else stage.decode_script
    if stage.mode == "lookahead":
        stage.second_script = stage.lookahead_script
        if stage.second_script == "steps/nnet3/decode_lookahead.sh" and not is_nnet3(model_dir):
            raise LmAdaptError(f"{model_dir} has no nnet3 model for lookahead; use --mode rebuild")
    require_files(stage.decode_script, stage.second_script)

    script = DecodeScript(stage.decode_script, stage.decode_options)
    if not stage.first_pass_dir:
        is_chain = (model_dir / "frame_subsampling_factor").exists()
        if is_chain and script.takes("post-decode-acwt") and not (chosen or script.given("acwt")):
            script.set_default("post-decode-acwt", "10.0")
            script.set_default("acwt", "1.0")
        needs_cmvn = (model_dir / "online_cmvn").exists() and "online_cmvn" not in script.text
        if needs_cmvn and stage.decode_script == stage.lookahead_script:
            fault = f"{stage.decode_script} ignores the online CMVN of {model_dir}"
            raise LmAdaptError(f"{fault}; make the first pass with an HCLG.fst")
    stage.decode_options = script.options
    stage.decode_opts = script.arguments()


def _second_script(stage: Stage) -> DecodeScript:
    """The second search's script, without the options that serve only the first pass."""
    script = DecodeScript(stage.second_script, stage.decode_options)
    script.options.pop("si-dir", None)  # that decode is split differently from any group
    if stage.mode == "lookahead" and not script.takes("num-threads"):
        script.options.pop("num-threads", None)
    return script


def _check_script(script: DecodeScript, stage: Stage) -> None:
    require_files(*(v for name, v in script.options.items() if re.search("config$|-dir$", name)))
    if "parse_options.sh" not in script.text:
        return  # it passes its options on to another
    for name, value in script.options.items():
        if name != "config" and not script.takes(name):
            raise LmAdaptError(f"{script.path} has no option --{name}; leave it out")
        for kind, pattern in _KINDS.items():
            if re.fullmatch(pattern, script.default(name)) and not re.fullmatch(pattern, value):
                raise LmAdaptError(f"--{name} is {value}; give {kind}")
    if _is_online(Path(stage.model_dir)) and "online.conf" not in script.text:
        fault = f"{script.path} cannot use the online model directory {stage.model_dir}"
        raise LmAdaptError(f"{fault}; use an HCLG.fst, and --mode rescore, reweight or rebuild")
    if not (script.given("model") or script.given("srcdir")):
        require_files(f"{stage.model_dir}/{script.given('iter') or 'final'}.mdl")
    tables = (f"{stage.data}/{name}" for name in ("wav.scp", "feats.scp") if name in script.text)
    require_files(next(tables, ""))


def check(stage: Stage) -> None:
    """Refuse what the scripts that decode or build graphs would stop at."""
    if stage.decodes_first == "true":
        _check_script(DecodeScript(stage.decode_script, stage.decode_options), stage)
    if stage.mode != "rescore":
        _check_script(_second_script(stage), stage)
    if stage.decodes_first == "true" and not Path(stage.graph, "HCLr.fst").exists():
        require_files(f"{stage.graph}/HCLG.fst")
    if stage.adds_words == "true":
        mkgraph = Path(f"utils/mkgraph{'_lookahead' * (stage.mode == 'lookahead')}.sh")
        require_files(mkgraph, f"{stage.model_dir}/tree")
        for option in re.findall(r"--\S+", stage.mkgraph_opts):
            if not re.search(rf"{re.escape(option)}(?![\w-])", decode(mkgraph.read_bytes())):
                raise LmAdaptError(f"{mkgraph} has no option {option}; mend --mkgraph-opts")


def first_scale(stage: Stage, first: DecodeDirectory) -> str:
    """The acoustic scale of the first pass. For one that the stage ran, its log is trusted most."""
    script = DecodeScript(stage.decode_script, stage.decode_options)
    if stage.first_pass_dir:
        return first.scale(*map(script.given, _WEIGHTS))
    return first.scale(*([] if first.searched_with("acwt") else map(script.value, _WEIGHTS)))


def search_as_in(stage: Stage, first: DecodeDirectory) -> None:
    """Set the second search's options, which default to the first's, and its needs of a queue."""
    script = _second_script(stage)
    for name in _SEARCH_OPTIONS:
        script.set_default(name, first.searched_with(name))
    stage.search_opts = script.arguments()
    stage.search_needs = f"--num-threads {script.value('num-threads') or 1}"
    stage.search_needs += " --gpu 1" if script.given("use-gpu") == "true" else ""
    stage.skips_diagnostics = script.takes("skip-diagnostics")
