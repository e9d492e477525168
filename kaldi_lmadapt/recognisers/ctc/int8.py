"""Linear layers in 8-bit integers, through the oneDNN kernels that come with torch."""

from __future__ import annotations

from functools import cache

import torch
from torch import Tensor, nn

_TINY = 1e-10
_USUAL_FRAMES = 512
_PLAIN_FLOATS = (
    1.0,
    0,
    torch.float32,
    "none",
    (),
    "",
)  # a product's output, with no activation after it


def _rounded_rows(frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Bytes, and a column each of steps and lows, such that frames ≈ bytes * steps + lows."""
    # Made for embedding tables, this takes one pass, and puts the two floats after each row.
    rows = torch.ops.quantized.embedding_bag_byte_prepack(frames)
    steps, lows = rows[:, -8:].flatten().clone().view(torch.float32).view(-1, 2).split(1, 1)
    return rows[:, :-8].contiguous(), steps, lows


class _Product:
    """Unsigned bytes times a matrix that is rounded to signed bytes, with a step for each row."""

    def __init__(self, weight: Tensor) -> None:
        # AVX2 adds neighbouring products in 16 bits, so two weights together must fit a byte too.
        pairs = weight[:, :-1:2] + weight[:, 1::2]
        self._steps = torch.cat([weight, pairs], 1).abs_().amax(1).clamp_(min=_TINY) / 127
        self._zero_points = torch.zeros(len(weight), dtype=torch.long)
        levels = (weight / self._steps[:, None]).round_()
        self.row_sums = levels.sum(1) * self._steps
        # Without an input's shape, oneDNN may pick a layout that each call must pack again.
        usual_input = [_USUAL_FRAMES, weight.shape[1]]
        self._packed = torch.ops.onednn.qlinear_prepack(levels.char(), usual_input)

    def __call__(self, levels: Tensor) -> Tensor:
        """(frames, inputs) bytes to (frames, outputs) floats."""
        frames = levels, 1.0, 0  # with their step and zero point
        weight = self._packed, self._steps, self._zero_points, None
        return torch.ops.onednn.qlinear_pointwise(*frames, *weight, *_PLAIN_FLOATS)


class Int8Linear(nn.Module):
    """A linear layer that rounds each frame to 256 levels between its least and greatest value.

    A few inputs are far larger than the rest, and would take all the levels. So each is scaled
    by its spread in `examples`, (frames, inputs), and its weights make up for that (Xiao et al.
    2023, SmoothQuant). Only a frame's difference from `centre` is rounded, so the error is in
    proportion to that.
    """

    def __init__(self, linear: nn.Linear, examples: Tensor, centre: Tensor) -> None:
        super().__init__()
        spreads, norms = examples.std(0), linear.weight.square().sum(0).sqrt()
        # An input that is still in the examples may not be so in speech.
        spreads += spreads.mean() + _TINY
        self._gains = ((norms + norms.mean() / 100 + _TINY) / spreads).sqrt()
        self._shifts, self._bias = -centre * self._gains, linear(centre)
        self._product = _Product(linear.weight / self._gains)

    def forward(self, batch: Tensor) -> Tensor:
        frames = torch.addcmul(self._shifts, batch.flatten(0, -2), self._gains)
        levels, steps, lows = _rounded_rows(frames)
        result = self._product(levels).mul_(steps).addcmul_(lows, self._product.row_sums)
        return result.add_(self._bias).unflatten(0, batch.shape[:-1])


@cache
def has_kernels() -> bool:
    """Whether this processor and this torch have fast 8-bit products, and get the largest right."""
    if not torch.backends.cpu.get_cpu_capability().startswith("AVX"):
        return False
    try:
        product = _Product(torch.linspace(-1, 1, 64 * 64).reshape(64, 64))
        result = product(_rounded_rows(1 - torch.eye(64))[0])
    except (AttributeError, RuntimeError):  # the operators are no part of torch's stable interface
        return False
    return torch.allclose(result.sum(0), 63 * 255 * product.row_sums, rtol=1e-4)
