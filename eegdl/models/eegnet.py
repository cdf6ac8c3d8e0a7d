"""EEGNet (Lawhern et al. 2018)."""

from torch import Tensor, nn

from eegdl.arguments import check_counts
from eegdl.models.fast.activation import FastDropout, scale_and_shift, track
from eegdl.models.fast.filtering import half_padding
from eegdl.models.fast.moments import Moments
from eegdl.models.fast.network import FastNetwork, FrontEnd, Tail, batch_norm, glorot, limit_norm


class EEGNet(FastNetwork):
    """Temporal filters, spatial filters for each, then a separable convolution.

    Maps (batch, n_chans, n_times) to logits. Given the same weights it equals braindecode's
    ``EEGNet``, whose argument names it takes.

    Parameters
    ----------
    F1, D, F2 : temporal filters, spatial filters for each, and pointwise filters (``F1 * D``).
    kernel_length : samples in a temporal filter; a quarter of a second by default.
    spatial_dropout : drop whole feature maps instead of single values.
    conv_spatial_max_norm, norm_rate : largest norm of a spatial filter, and of a class's
        weights in the dense layer. None lifts the limit.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        F1: int = 8,
        D: int = 2,
        F2: int | None = None,
        kernel_length: int | None = None,
        depthwise_kernel_length: int = 16,
        pool1_kernel_size: int = 4,
        pool2_kernel_size: int = 8,
        drop_prob: float = 0.25,
        spatial_dropout: bool = False,
        conv_spatial_max_norm: float | None = 1.0,
        norm_rate: float | None = 0.25,
        batch_norm_momentum: float = 0.1,
    ) -> None:
        length = max(round(sfreq / 4), 1) if kernel_length is None else kernel_length
        check_counts(F1=F1, D=D, kernel_length=length)
        F2 = F1 * D if F2 is None else F2
        check_counts(
            F2=F2,
            depthwise_kernel_length=depthwise_kernel_length,
            pool1_kernel_size=pool1_kernel_size,
            pool2_kernel_size=pool2_kernel_size,
        )
        front = _Front(n_chans, F1, D, length, batch_norm_momentum)
        tail = Tail(
            n_times + 1 - length % 2,
            (F1 * D, F2),
            n_outputs,
            depthwise_kernel_length,
            half_padding(depthwise_kernel_length),
            (pool1_kernel_size, pool2_kernel_size),
            nn.Dropout2d(drop_prob) if spatial_dropout else FastDropout(drop_prob),
            batch_norm_momentum,
        )
        super().__init__(front, tail, norm_rate)
        self.conv_spatial_max_norm = conv_spatial_max_norm
        self.constrain()

    def constrain(self) -> None:
        super().constrain()
        limit_norm(self.front.get_parameter("spatial"), self.conv_spatial_max_norm)


class _Front(FrontEnd):
    def __init__(self, n_chans: int, F1: int, D: int, length: int, momentum: float) -> None:
        super().__init__(F1, length, half_padding(length))
        self.temporal_norm = batch_norm(F1, momentum)
        self.spatial = nn.Parameter(glorot(F1 * D, 1, n_chans))
        self.output_norm = batch_norm(F1 * D, momentum)

    def mixing(self, batch: Moments | None) -> tuple[Tensor, Tensor]:
        mean = variance = None
        if batch is not None:
            mean = batch.first.flatten()
            variance = (batch.second.flatten() - mean * mean).clamp(min=0)
            track(self.temporal_norm, mean, variance, batch.count)
        scale, shift = scale_and_shift(self.temporal_norm, mean, variance)
        spatial = self.spatial.unflatten(0, (len(scale), -1))
        weights = spatial * scale[:, None, None]
        return weights.flatten(0, 1), (spatial.sum(-1) * shift[:, None]).flatten()
