"""A wav2vec2 network in 8-bit integers, which ONNX Runtime quantizes and runs."""

from __future__ import annotations

import logging
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from transformers import AttentionInterface

from kaldi_lmadapt.errors import LmAdaptError, import_extra

MODEL_TYPES = ("wav2vec2", "hubert", "data2vec-audio")

_FILE = "network.onnx"
_TRACED_SAMPLES = 4000
_TINY = 1e-10


class _ScaledLinear(nn.Module):
    """A linear layer whose frames and rows of weights are each scaled to a peak of 1.

    ONNX Runtime gives a whole tensor one step, in which a loud frame would drown the others.
    """

    def __init__(self, weight: Tensor, bias: Tensor | None) -> None:
        super().__init__()
        self.row_peaks = nn.Parameter(weight.abs().amax(1) + _TINY)
        self.weight = nn.Parameter((weight / self.row_peaks[:, None]).T.contiguous())
        self.bias = bias

    def forward(self, frames: Tensor) -> Tensor:
        peaks = torch.maximum(frames.amax(-1, True), -frames.amin(-1, True)) + _TINY
        result = (frames * (1 / peaks)) @ self.weight * peaks * self.row_peaks
        return result if self.bias is None else result + self.bias


class _ConvolutionAsLinear(nn.Module):
    """An unpadded convolution as a linear layer over its patches, which quantizes far better."""

    def __init__(self, convolution: Any) -> None:
        super().__init__()
        self.size = convolution.kernel_size[0]
        self.stride = convolution.stride[0]
        self.linear = _ScaledLinear(convolution.weight.mT.flatten(1), convolution.bias)

    def forward(self, batch: Tensor) -> Tensor:
        starts = torch.arange(0, batch.shape[2] - self.size + 1, self.stride)
        patches = batch.transpose(1, 2)[:, starts[:, None] + torch.arange(self.size)]
        return self.linear(patches.flatten(2)).transpose(1, 2)


class _Attention(torch.autograd.Function):
    """Stands for ONNX Runtime's attention in an export. Its own optimizer does not find it."""

    @staticmethod
    def forward(context: Any, queries: Tensor, keys: Tensor, values: Tensor, heads: int) -> Tensor:
        return queries.clone()  # tracing needs only the shape

    @staticmethod
    def symbolic(graph: Any, queries: Any, keys: Any, values: Any, heads: int) -> Any:
        operator = "com.microsoft::MultiHeadAttention"
        return graph.op(operator, queries, keys, values, num_heads_i=heads).setType(queries.type())


def _attend(layer: Any, *inputs: Tensor, **_: Any) -> tuple[Tensor, None]:
    by_frame = [part.transpose(1, 2).flatten(2) for part in inputs[:3]]
    return _Attention.apply(*by_frame, layer.num_heads), None


def _onnxruntime(module: str = "onnxruntime") -> Any:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read when the library loads
    import_extra("onnxruntime", "asr").disable_telemetry_events()
    return import_extra(module, "asr")


def _export(network: Any, path: Path) -> None:
    """Write a network in floats, with the layers above in the place of its own."""
    for layer in network.base_model.feature_extractor.conv_layers[1:]:
        layer.conv = _ConvolutionAsLinear(layer.conv)
    for part in list(network.modules()):
        for name, child in part.named_children():
            if type(child) is nn.Linear:
                setattr(part, name, _ScaledLinear(child.weight, child.bias))
    AttentionInterface.register("onnxruntime", _attend)
    network.set_attn_implementation("onnxruntime")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of checks on the input's shape, which tracing drops
        torch.onnx.export(
            network,
            (torch.zeros(1, _TRACED_SAMPLES),),
            str(path),
            input_names=["samples"],
            dynamic_axes={"samples": {1: "time"}},
            opset_version=20,
            dynamo=False,
        )


def write_quantized(network: Any, folder: Path) -> None:
    """Make a folder with the 8-bit form of a transformers network, which is spoilt by this."""
    import_extra("onnx", "asr")
    quantize = _onnxruntime("onnxruntime.quantization").quantize_dynamic
    folder.mkdir()
    # Without a handler, the quantizer's advice would set up the root logger.
    silence = logging.NullHandler()
    logging.root.addHandler(silence)
    try:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            floats = Path(scratch, _FILE)
            _export(network, floats)
            quantize(
                floats,
                folder / _FILE,
                op_types_to_quantize=["MatMul"],
                reduce_range=True,  # AVX2 adds pairs of products in 16 bits, which would overflow
                use_external_data_format=True,  # an ONNX file holds only 2 GB
            )
    finally:
        logging.root.removeHandler(silence)


def read_quantized(folder: Path) -> Callable[[Tensor], Tensor]:
    """The network in a folder, as a function from (1, samples) to (1, frames, tokens) logits."""
    onnxruntime = _onnxruntime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False  # a pattern holds for one length of input only
    try:
        session = onnxruntime.InferenceSession(folder / _FILE, options, ["CPUExecutionProvider"])
    except Exception as error:  # its exceptions have no common base
        raise LmAdaptError(f"{folder} is damaged. Remove it and run again.") from error
    return lambda samples: torch.from_numpy(session.run(None, {"samples": samples.numpy()})[0])
