"""Published networks, as plain modules: ``Net(channels, classes, patch_size)``, (N, C, s, s) -> logits."""

from hsi_lightning.networks.hybridsn import HybridSN
from hsi_lightning.networks.im import IMNet
from hsi_lightning.networks.ssftt import SSFTT
from hsi_lightning.networks.ssrn import SSRN
from hsi_lightning.networks.trunk import TrunkNetwork

__all__ = ["SSFTT", "SSRN", "HybridSN", "IMNet", "TrunkNetwork"]
