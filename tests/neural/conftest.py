import pytest
from tiny_neural import PlainNetwork, save_model

from kaldi_lmadapt.neural.model import CausalModel


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return save_model(tmp_path_factory.mktemp("neural"))


@pytest.fixture(scope="session")
def model(folder):
    return CausalModel(folder)


@pytest.fixture(scope="session")
def network(folder):
    return PlainNetwork(folder)
