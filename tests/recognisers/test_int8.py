import pytest

torch = pytest.importorskip("torch", reason="needs the asr extra")

from kaldi_lmadapt.recognisers.ctc.int8 import Int8Linear, has_kernels  # noqa: E402

# Not has_kernels itself: these tests must fail if a new torch changes the operators.
pytestmark = pytest.mark.skipif(
    not torch.backends.cpu.get_cpu_capability().startswith("AVX"), reason="needs AVX2"
)


def layer(inputs, outputs):
    torch.manual_seed(0)
    return torch.nn.Linear(inputs, outputs).requires_grad_(False)


def error(linear, examples, frames):
    """That of the worst frame, relative to how far its result is from the centre's."""
    centre = examples.mean(0)
    exact, rounded = linear(frames), Int8Linear(linear, examples, centre)(frames)
    assert rounded.shape == exact.shape
    return ((rounded - exact).norm(dim=-1) / (exact - linear(centre)).norm(dim=-1)).max()


@pytest.mark.parametrize("shape", [(1, 64), (1, 1, 37), (1, 50, 37), (300, 256)])
def test_a_layer_is_close_to_its_floats(shape):
    assert error(layer(shape[-1], 33), torch.randn(99, shape[-1]), torch.randn(shape)) < 0.02


def test_the_largest_products_do_not_saturate():
    linear, frames = layer(64, 16), 1 - torch.eye(64)
    linear.weight.fill_(1)
    assert error(linear, torch.stack([-torch.ones(64), torch.ones(64)]), frames) < 0.01


def test_a_loud_frame_does_not_drown_a_quiet_one():
    linear, examples = layer(64, 64), torch.randn(99, 64)
    frames = examples.mean(0) + torch.randn(2, 64) * torch.tensor([[100], [0.01]])
    assert error(linear, examples, frames) < 0.02


def test_a_large_input_with_small_weights_does_not_drown_the_others():
    linear, sizes = layer(256, 64), torch.tensor([100] + [1] * 255)
    linear.weight /= sizes
    assert error(linear, torch.randn(99, 256) * sizes, torch.randn(9, 256) * sizes) < 0.02


def test_zero_weights_and_still_inputs_give_the_bias():
    linear, zeros = layer(8, 4), torch.zeros(3, 8)
    linear.weight.zero_()
    assert torch.allclose(Int8Linear(linear, zeros, zeros[0])(zeros), linear.bias)


def test_missing_or_wrong_kernels_are_noticed(monkeypatch):
    assert has_kernels()
    product = torch.ops.onednn.qlinear_pointwise
    monkeypatch.setattr(torch.ops.onednn, "qlinear_pointwise", lambda *given: product(*given) / 2)
    assert not has_kernels.__wrapped__()
    monkeypatch.setattr(torch.ops.onednn, "qlinear_pointwise", lambda *given: product(*given[1:]))
    assert not has_kernels.__wrapped__()


@pytest.mark.parametrize("frames", [1, 20, 64, 700])
def test_the_weights_are_not_packed_again_in_a_call(frames, capfd):
    linear = Int8Linear(layer(768, 512), torch.randn(9, 768), torch.zeros(768))
    with torch.backends.mkldnn.verbose(torch.backends.mkldnn.VERBOSE_ON):
        linear(torch.randn(frames, 768))
    executed = [line for line in capfd.readouterr().out.splitlines() if ",exec," in line]
    assert executed and not [line for line in executed if ",reorder," in line]
