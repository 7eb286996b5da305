"""The top layers of a pretrained encoder, fine-tuned on the stored frames of the layer below them."""

from collections.abc import Mapping

from torch import Tensor, nn

from tandem.encoders.base import Encoder
from tandem.formats.archive import persistent
from tandem.nets.base import Dropout
from tandem.nets.custom import UtteranceNet


class TopBlocks(nn.Module):
    """Maps the encoder's input, as frames ``[B, T, width]``, to its normalised last layer at its own rate."""

    def __init__(self, encoder: Encoder, subsampling: int, dropout: float) -> None:
        super().__init__()
        self.encoder = encoder
        self.subsampling = subsampling
        self.norm = nn.LayerNorm(encoder.width)
        self.dropout = Dropout(dropout) if dropout else nn.Identity()
        encoder.blocks[encoder.first :].requires_grad_()

    def forward(self, frames: Tensor, mask: Tensor) -> Tensor:
        valid = mask[:, :: self.subsampling]
        layers = self.encoder.transform(frames[:, :: self.subsampling], None if valid.all() else valid)
        return self.dropout(self.norm(layers[-1]))


@persistent
class EncoderTop(UtteranceNet):
    """Fine-tunes the top blocks of a pretrained encoder, under new bottleneck and output layers.

    Args:
        encoder: The pretrained encoder, whose blocks from ``encoder.first`` on are trained.
        outputs: The number of classes.
        subsampling: The stored frames for each step of the encoder.
        bottleneck: The width of the bottleneck layer, or None for none.
        dropout: The probability of dropout after the last block.
        trained: Restores the new layers. The weights of the blocks are saved with ``encoder``.
    """

    standardises = False  # the blocks know their input as it is

    def __init__(
        self,
        encoder: Encoder,
        outputs: int,
        subsampling: int,
        bottleneck: int | None = None,
        dropout: float = 0.0,
        trained: Mapping[str, Tensor] | None = None,
    ) -> None:
        super().__init__(TopBlocks(encoder, subsampling, dropout), encoder.width, outputs, subsampling, bottleneck)
        self.dropout = dropout
        if trained is not None:
            self.load_state_dict(trained, strict=False)
            self.eval().requires_grad_(False)

    @property
    def encoder(self) -> Encoder:
        return self.body.get_submodule("encoder")  # type: ignore[return-value]

    @property
    def trained(self) -> dict[str, Tensor]:
        return {name: tensor for name, tensor in self.weights.items() if not name.startswith("body.encoder.")}

    def pretrained_parameters(self) -> list[nn.Parameter]:
        return list(self.encoder.parameters())
