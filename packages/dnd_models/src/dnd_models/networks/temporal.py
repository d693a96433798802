"""Operations along time, which is axis 1, and the trunk that all three networks share."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

CHUNK_FRAMES = 1024


def in_pieces(function: Callable[..., tuple[Tensor, ...]], *columns: Tensor) -> tuple[Tensor, ...]:
    """A function that treats each frame of (B, T, ...) alone, with its temporaries no longer than `CHUNK_FRAMES`."""
    frames, whole = columns[0].shape[1], list[Tensor]()
    if frames <= CHUNK_FRAMES:
        return function(*columns)
    for start in range(0, frames, CHUNK_FRAMES):
        rows = slice(start, start + CHUNK_FRAMES)
        parts = function(*(column[:, rows] for column in columns))
        whole = whole or [part.new_empty(len(part), frames, *part.shape[2:]) for part in parts]
        for target, part in zip(whole, parts, strict=True):
            target[:, rows] = part
    return tuple(whole)


def extend(values: Tensor, frames: int) -> Tensor:
    """(B, T, ...) with `frames` more at each end, reflected through the end point so that speed carries on."""
    last = values.shape[1] - 1
    steps = torch.arange(1, frames + 1, device=values.device).clamp(max=last)
    before, after = 2 * values[:, :1] - values[:, steps.flip(0)], 2 * values[:, -1:] - values[:, last - steps]
    return torch.cat([before, values, after], dim=1)


def neighbours(values: Tensor, radius: int) -> Tensor:
    """Each frame's surroundings on a new last axis: (B, T, ..., 2 * radius + 1)."""
    return extend(values, radius).unfold(1, 2 * radius + 1, 1)


def repeat_ends(values: Tensor) -> Tensor:
    """(B, T - 2, ...) to (B, T, ...)."""
    return torch.cat([values[:, :1], values, values[:, -1:]], dim=1)


def slope(values: Tensor) -> Tensor:
    """Central difference per frame, (B, T, ...)."""
    padded = extend(values, 1)
    return 0.5 * (padded[:, 2:] - padded[:, :-2])


def curvature(values: Tensor) -> Tensor:
    """Central second difference per frame squared, (B, T, ...)."""
    return repeat_ends(values.diff(n=2, dim=1))


def local_mean(values: Tensor, radius: int) -> Tensor:
    """A triangular moving average of (B, T, ...) over the frames that exist."""
    frames = torch.arange(values.shape[1], device=values.device)
    start, stop = (frames - radius // 2).clamp(min=0), (frames + radius // 2 + 1).clamp(max=len(frames))
    count = (stop - start).view(-1, *[1] * (values.ndim - 2))
    mean = values.double()
    for _ in range(2):
        total = torch.cat([torch.zeros_like(mean[:, :1]), mean.cumsum(1)], dim=1)
        mean = (total[:, stop] - total[:, start]) / count
    return mean.to(values.dtype)


def squash(values: Tensor) -> Tensor:
    """Linear near zero and logarithmic beyond one, so that an outlier cannot swamp a network's input."""
    return values.abs().log1p().copysign(values)


def tap_weights(logits: Tensor) -> Tensor:
    """A softmax over a short last axis, which torch's own does eight times slower."""
    weights = logits.clamp(-40, 40).exp()
    return weights / (weights @ weights.new_ones(weights.shape[-1], 1))


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    """A head that starts silent, so that the untrained model passes its input through."""
    head = nn.Linear(inputs, outputs)
    nn.init.normal_(head.weight, std=1e-4)
    nn.init.zeros_(head.bias)
    return head


class Block(nn.Module):
    """A residual dilated convolution, written as matrix products, which CPUs do best."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.gather = nn.Linear(3 * width, width)
        self.mix = nn.Linear(width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        frames, step = hidden.shape[1], self.dilation
        normed = self.norm(hidden)
        if torch.is_autocast_enabled(hidden.device.type):
            normed = normed.to(torch.get_autocast_dtype(hidden.device.type))
        padded = functional.pad(normed, (0, 0, step, step))
        taps = torch.cat([padded[:, :frames], normed, padded[:, 2 * step :]], dim=-1)
        return hidden + self.mix(functional.gelu(self.gather(taps)))


class Trunk(nn.Module):
    """Features (B, T, inputs) to hidden states (B, T, width), by convolutions and, if asked, a bidirectional GRU."""

    def __init__(self, inputs: int, width: int, dilations: tuple[int, ...], gru_size: int = 0) -> None:
        super().__init__()
        self.reach = sum(dilations)
        self.embed = nn.Linear(inputs, width)
        self.blocks = nn.Sequential(*(Block(width, dilation) for dilation in dilations))
        self.gru = nn.GRU(width, gru_size, batch_first=True, bidirectional=True) if gru_size else None
        self.from_gru = nn.Linear(2 * gru_size, width) if gru_size else None
        self.norm = nn.LayerNorm(width)

    def forward(self, features: Tensor) -> Tensor:
        # Long input goes in pieces that overlap by all that the convolutions reach, which changes no result.
        pieces = []
        for start in range(0, features.shape[1], CHUNK_FRAMES):
            lead = min(start, self.reach)
            piece = self._convolve(features[:, start - lead : start + CHUNK_FRAMES + self.reach])
            pieces.append(piece[:, lead : lead + CHUNK_FRAMES])
        hidden = pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim=1)
        if self.gru is not None and self.from_gru is not None:
            hidden = hidden + self.from_gru(self.gru(hidden)[0])
        return self.norm(hidden).to(features.dtype)

    def _convolve(self, features: Tensor) -> Tensor:
        hidden = self.embed(features.to(self.embed.weight.dtype))
        with torch.autocast(hidden.device.type, torch.bfloat16, enabled=self.training and has_bfloat16(hidden)):
            return self.blocks(hidden)


def has_bfloat16(tensor: Tensor) -> bool:
    """Whether bfloat16 is fast here. Without the instructions it is ten times slower than float32."""
    if tensor.dtype != torch.float32:
        return False
    return torch.cuda.is_bf16_supported() if tensor.is_cuda else tensor.is_cpu and torch.cpu._is_avx512_bf16_supported()
