"""ResNet-18 and -34 without a classifier, under the layer names that their published weights use."""

from collections import OrderedDict

from torch import Tensor, nn

from dnd_data.errors import InputError

BLOCKS = {18: (2, 2, 2, 2), 34: (3, 4, 6, 3)}
IMAGENET_REPOSITORY = "timm/resnet{depth}.a1_in1k"
IMAGENET_WIDTH = 64


class ResNet(nn.Sequential):
    """Images (B, 3, H, W) to features (B, 8 · width, H / 32, W / 32)."""

    def __init__(self, depth: int = 34, width: int = 64) -> None:
        if depth not in BLOCKS:
            raise ValueError(f"There is no ResNet of depth {depth} here. Choose from {list(BLOCKS)}.")
        layers: dict[str, nn.Module] = {
            "conv1": nn.Conv2d(3, width, 7, stride=2, padding=3, bias=False),
            "bn1": nn.BatchNorm2d(width),
            "relu": nn.ReLU(),
            "maxpool": nn.MaxPool2d(3, stride=2, padding=1),
        }
        for stage, count in enumerate(BLOCKS[depth]):
            channels = width * 2**stage
            first = _Block(channels // 2 if stage else channels, channels)
            layers[f"layer{stage + 1}"] = nn.Sequential(first, *(_Block(channels, channels) for _ in range(count - 1)))
        super().__init__(OrderedDict(layers))
        self.depth, self.width = depth, width

    def load_imagenet(self) -> None:
        """Take the ImageNet weights from the Hugging Face hub, or from its cache."""
        from huggingface_hub import hf_hub_download
        from safetensors.torch import load_file

        repository = IMAGENET_REPOSITORY.format(depth=self.depth)
        if self.width != IMAGENET_WIDTH:
            remedy = f"Use a width of {IMAGENET_WIDTH}, or set start_from to null"
            raise InputError(repository, f"its weights do not fit a ResNet of width {self.width}", remedy)
        try:
            weights = load_file(hf_hub_download(repository, "model.safetensors"))
        except OSError as error:
            remedy = "Connect to the network, or set start_from to a HybrIK checkpoint or to null"
            raise InputError(repository, "it cannot be fetched from the Hugging Face hub", remedy) from error
        self.load_state_dict({name: value for name, value in weights.items() if not name.startswith("fc.")})


class _Block(nn.Module):
    """Two convolutions and a shortcut. A block that doubles the channels halves the resolution."""

    def __init__(self, inputs: int, channels: int) -> None:
        super().__init__()
        stride = channels // inputs
        self.conv1 = nn.Conv2d(inputs, channels, 3, stride, padding=1, bias=False)
        self.bn1 = nn.BatchNorm2d(channels)
        self.conv2 = nn.Conv2d(channels, channels, 3, padding=1, bias=False)
        self.bn2 = nn.BatchNorm2d(channels)
        shortcut = [nn.Conv2d(inputs, channels, 1, stride, bias=False), nn.BatchNorm2d(channels)] if stride > 1 else []
        self.downsample = nn.Sequential(*shortcut)

    def forward(self, features: Tensor) -> Tensor:
        change = self.bn2(self.conv2(self.bn1(self.conv1(features)).relu()))
        return (self.downsample(features) + change).relu()
