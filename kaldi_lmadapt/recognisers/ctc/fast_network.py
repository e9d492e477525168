"""A wav2vec2 network made faster on a CPU: its convolutions rearranged, its products in 8 bits."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kaldi_lmadapt.recognisers.ctc.int8 import Int8Linear

_BLOCK_FRAMES = 64  # output frames whose convolutions stay in the processor's cache


def _patches(frames: Tensor, convolution: nn.Conv1d) -> Tensor:
    channels = frames.shape[1]
    size, step = convolution.kernel_size[0] * channels, convolution.stride[0] * channels
    return frames.reshape(-1).unfold(0, size, step)


def _over_patches(convolution: Any) -> nn.Linear:
    weight = convolution.weight.transpose(1, 2).flatten(1)
    linear = nn.Linear(weight.shape[1], weight.shape[0], device="meta")
    linear.weight, linear.bias = nn.Parameter(weight, requires_grad=False), convolution.bias
    return linear


class _FeatureEncoder(nn.Module):
    """The stack of convolutions, each as a product over overlapping rows of (time, channels)."""

    def __init__(self, layers: Any) -> None:
        super().__init__()
        self._layers = list(layers)
        self.products = nn.ModuleList(_over_patches(layer.conv) for layer in layers[1:])
        self._hop = math.prod(layer.conv.stride[0] for layer in layers)
        self._span = 1
        for layer in reversed(self._layers):
            self._span = (self._span - 1) * layer.conv.stride[0] + layer.conv.kernel_size[0]

    def _first_product(self, samples: Tensor) -> tuple[Tensor, Tensor | None]:
        """The first weights and bias, with any normalisation over the whole input folded in."""
        layer = self._layers[0]
        weight, norm = layer.conv.weight.flatten(1), getattr(layer, "layer_norm", None)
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
                frames = self.products[index - 1](patches)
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


class _FourierConvolution(nn.Module):
    """A grouped convolution with a long kernel, as products of spectra (overlap-save)."""

    def __init__(self, convolution: Any) -> None:
        super().__init__()
        self._taps, self._padding = convolution.kernel_size[0], convolution.padding[0]
        self._groups, self._bias = convolution.groups, convolution.bias
        self._kernels = self._spectra(convolution.weight.flip(2)).mT.contiguous()

    def _spectra(self, signals: Tensor) -> Tensor:
        """(channels, n, time) to (frequencies, groups, a group's channels, n)."""
        spectra = torch.fft.rfft(signals, 2 * self._taps)
        return spectra.unflatten(0, (self._groups, -1)).movedim(3, 0)

    def forward(self, batch: Tensor) -> Tensor:
        """(1, channels, frames) to the same."""
        taps, padding = self._taps, self._padding
        length = batch.shape[2] + 2 * padding - taps + 1
        padded = nn.functional.pad(batch[0], (padding + 1, padding + -length % taps))
        spectra = self._spectra(padded.unfold(1, 2 * taps, taps)).mT.contiguous() @ self._kernels
        blocks = torch.fft.irfft(spectra.mT.movedim(0, 3).flatten(0, 1))
        return blocks[None, :, :, taps:].flatten(2)[:, :, :length] + self._bias[:, None]


def _babble() -> Tensor:
    """A pause, then buzzes and hisses of random pitch, timbre and loudness.

    It stands in for speech, so that no utterance's posteriors depend on another utterance.
    """
    random, size, sounds = np.random.RandomState(0), 1600, []
    for _ in range(40):
        pulses = np.arange(size) % random.randint(60, 180) == 0
        source = pulses if random.rand() < 0.6 else random.normal(0, 0.02, size)
        log_gains = random.normal(np.linspace(0, -3, 16)) + random.normal()
        timbre = np.interp(np.linspace(0, 15, size // 2 + 1), np.arange(16), log_gains)
        sounds.append(np.fft.irfft(np.fft.rfft(source) * np.exp(timbre)))
    samples = torch.tensor(np.concatenate(sounds), dtype=torch.float32)
    return nn.functional.pad((samples[None] - samples.mean()) / samples.std(), (size, 0))


def _rearrange(body: Any) -> None:
    """Replace the convolutions by faster ones that give the same."""
    body.feature_extractor = _FeatureEncoder(body.feature_extractor.conv_layers)
    positions = body.encoder.pos_conv_embed
    positions.conv = _FourierConvolution(positions.conv)


def _quantize(body: Any) -> None:
    """Replace the large linear layers, each fitted to the inputs that babble gives it."""
    inputs = defaultdict(list)
    for part in *body.feature_extractor.modules(), *body.encoder.modules():
        if type(part) is nn.Linear:
            part.register_forward_hook(lambda linear, given, _: inputs[linear].append(given[0]))
    body(_babble())
    for part in list(body.modules()):
        for name, child in part.named_children():
            if child in inputs:
                examples = torch.cat(inputs.pop(child), -2).flatten(0, -2)
                # Convolutions are centred on the pause: a layer norm magnifies quiet frames.
                is_convolution = part is body.feature_extractor.products
                centre = examples[0] if is_convolution else examples.mean(0)
                setattr(part, name, Int8Linear(child, examples, centre))


def speed_up(network: Any) -> None:
    """Change a Hugging Face wav2vec2 network in place, for one utterance at a time."""
    _rearrange(network.base_model)
    _quantize(network.base_model)
