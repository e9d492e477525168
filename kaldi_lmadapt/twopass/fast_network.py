"""A wav2vec2 network made faster on a CPU: 8-bit products, and convolutions in small blocks."""

from __future__ import annotations

import math
import warnings
from typing import Any

import torch
from torch import Tensor, nn

_BLOCK_FRAMES = 32  # output frames whose convolutions stay in the processor's cache


class _Int8Linear(nn.Module):
    """A linear layer in 8-bit integers, with a scale for each output and for each frame."""

    def __init__(self, weight: Tensor, bias: Tensor | None) -> None:
        super().__init__()
        linear = nn.Linear(weight.shape[1], weight.shape[0], bias=False, device="meta")
        linear.weight = nn.Parameter(weight.contiguous(), requires_grad=False)
        quantization = torch.ao.quantization
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._product = quantization.quantize_dynamic(
                nn.Sequential(linear),
                {nn.Linear: quantization.per_channel_dynamic_qconfig},
                inplace=True,
            )
        self._bias = bias

    def forward(self, frames: Tensor) -> Tensor:
        # Torch takes one scale for its whole input, in which a loud frame would drown the others.
        scales = torch.maximum(frames.amax(-1, True), -frames.amin(-1, True)).clamp_(min=1e-10)
        result = self._product(frames / scales).mul_(scales)
        return result if self._bias is None else result.add_(self._bias)


class _FeatureEncoder(nn.Module):
    """The stack of convolutions, each as a product over overlapping rows of (time, channels)."""

    def __init__(self, layers: Any) -> None:
        super().__init__()
        self._layers = list(layers)
        weights = [layer.conv.weight.transpose(1, 2).flatten(1) for layer in layers]
        self._first_weight = weights[0]
        self._products = [
            _Int8Linear(weight, layer.conv.bias)
            for weight, layer in zip(weights[1:], self._layers[1:], strict=True)
        ]
        self._hop = math.prod(layer.conv.stride[0] for layer in layers)
        self._span = 1
        for layer in reversed(self._layers):
            self._span = (self._span - 1) * layer.conv.stride[0] + layer.conv.kernel_size[0]

    def _first_product(self, samples: Tensor) -> tuple[Tensor, Tensor | None]:
        """The first weights and bias, with any normalisation over the whole input folded in."""
        layer, weight = self._layers[0], self._first_weight
        norm = getattr(layer, "layer_norm", None)
        if not isinstance(norm, nn.GroupNorm):
            return weight, layer.conv.bias
        patches = _patches(samples, layer.conv).double()
        mean, covariance = patches.mean(0).float(), torch.cov(patches.T, correction=0).float()
        scales = norm.weight * (((weight @ covariance) * weight).sum(1) + norm.eps).rsqrt()
        return weight * scales[:, None], norm.bias - scales * (weight @ mean)

    def _block(self, frames: Tensor, first: tuple[Tensor, Tensor | None]) -> Tensor:
        for index, layer in enumerate(self._layers):
            patches = _patches(frames, layer.conv)
            if index:
                frames = self._products[index - 1](patches)
            else:
                frames = nn.functional.linear(patches, *first)
            if isinstance(getattr(layer, "layer_norm", None), nn.LayerNorm):
                frames = layer.layer_norm(frames)
            frames = layer.activation(frames)
        return frames

    def forward(self, batch: Tensor) -> Tensor:
        """(1, samples) to (1, channels, frames)."""
        samples, step = batch.reshape(-1, 1), _BLOCK_FRAMES * self._hop
        first = self._first_product(samples)
        blocks = [
            self._block(samples[start : start + step - self._hop + self._span], first)
            for start in range(0, len(samples) - self._span + 1, step)
        ]
        return torch.cat(blocks).T[None]


def _patches(frames: Tensor, convolution: nn.Conv1d) -> Tensor:
    channels = frames.shape[1]
    size, step = convolution.kernel_size[0] * channels, convolution.stride[0] * channels
    return frames.reshape(-1).unfold(0, size, step)


def speed_up(network: Any) -> None:
    """Change a Hugging Face wav2vec2 network in place, for one utterance at a time."""
    body = network.base_model
    body.feature_extractor = _FeatureEncoder(body.feature_extractor.conv_layers)
    for module in list(body.encoder.modules()):
        for name, child in module.named_children():
            if type(child) is nn.Linear:
                setattr(module, name, _Int8Linear(child.weight, child.bias))
