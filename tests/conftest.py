import itertools
import logging
from dataclasses import dataclass

import pytest
from reference import PlainModel

from kaldi_lmadapt import read_lm, write_lm
from kaldi_lmadapt.cli.main import main


@pytest.fixture(scope="session", autouse=True)
def user_cache(tmp_path_factory):
    """Keeps G2P models and recovered lexicons out of the real home folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes to a new file, and gives its name."""
    numbers = itertools.count()

    def write(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def load(file):
    """A plain model as the package reads it."""
    return lambda plain: read_lm(file(plain.arpa()))


@pytest.fixture
def plain(tmp_path):
    """One of the package's models as the reference reads its ARPA file."""

    def convert(model):
        write_lm(model, tmp_path / "plain.arpa")
        return PlainModel.parse((tmp_path / "plain.arpa").read_text())

    return convert


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capfd):
    """Runs a command, and checks its exit status."""

    def run(*arguments, status=0):
        result = Result(main([str(argument) for argument in arguments]), *capfd.readouterr())
        assert result.status == status, result.err
        return result

    yield run
    logging.getLogger("kaldi_lmadapt").handlers.clear()


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """Works in a recipe that needs no Kaldi."""
    from recipe_systems import make_plain_recipe

    monkeypatch.chdir(tmp_path)
    make_plain_recipe()
