"""The decode scripts of both passes, and their options, whose names are written as `max-active`."""

import re
import subprocess
from pathlib import Path

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.text import decode
from kaldi_lmadapt.stages.decode_dir import DecodeDirectory, is_nnet3
from kaldi_lmadapt.stages.stage import Stage, require_files

_WEIGHTS = ("acwt", "post-decode-acwt")
_SEARCH_OPTIONS = (
    *(*_WEIGHTS, "beam", "lattice-beam", "max-active", "min-active", "frames-per-chunk"),
    *("extra-left-context", "extra-right-context", "extra-left-context-initial"),
    *("extra-right-context-final", "online-ivector-dir"),
)


class DecodeScript:
    """A decode script, with a copy of the options that it is given."""

    def __init__(self, path: str, options: dict[str, str]) -> None:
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

    def value(self, name: str) -> str:
        """What the user gave, or else the script's default."""
        default = re.search(rf"(?m)^{name.replace('-', '_')}=([^\s#]*)", self.text)
        return self.given(name) or (default[1] if default else "")

    def set_default(self, name: str, value: str) -> None:
        """Add an option that the script takes and the user left out."""
        if value and self.takes(name) and not self.given(name):
            self.options[name] = value

    def arguments(self) -> list[str]:
        return [word for name, value in self.options.items() for word in (f"--{name}", value)]


def choose(stage: Stage) -> None:
    """Set the scripts of both passes, the first one's `decode_opts`, and `needs_fst_types`."""
    graph, model_dir = Path(stage.graph), Path(stage.model_dir)
    is_lookahead = (graph / "HCLr.fst").exists() and not (graph / "HCLG.fst").exists()
    stage.needs_fst_types = is_lookahead or stage.mode == "lookahead"
    if is_lookahead and stage.mode == "reweight":
        raise LmAdaptError(f"{graph} has no HCLG.fst to reweight; use --mode lookahead")
    chosen = stage.decode_script
    usual = "steps/nnet3/decode.sh" if is_nnet3(model_dir) else "steps/decode.sh"
    stage.decode_script = chosen or (stage.lookahead_script if is_lookahead else usual)
    stage.second_script = usual if is_lookahead else stage.decode_script
    if stage.mode == "lookahead":
        stage.second_script = stage.lookahead_script
        if stage.second_script == "steps/nnet3/decode_lookahead.sh" and not is_nnet3(model_dir):
            raise LmAdaptError(f"{model_dir} has no nnet3 model for lookahead; use --mode rebuild")
        require_files("utils/mkgraph_lookahead.sh", model_dir / "tree")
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
    _second_script(stage)


def _second_script(stage: Stage) -> DecodeScript:
    """The second search's script, without the options that serve only the first pass."""
    script = DecodeScript(stage.second_script, stage.decode_options)
    script.options.pop("si-dir", None)  # that decode is split differently from any group
    for name in list(script.options) if stage.mode == "lookahead" else ():
        if name == "num-threads" and not script.takes(name):
            del script.options[name]
        elif name != "config" and not script.takes(name):
            raise LmAdaptError(f"{stage.second_script} has no option --{name}; leave it out")
    return script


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
