"""ResNet-50 (He et al., 2016) on scalograms. The network is that of the Transformers library."""

from torch import Tensor, nn
from transformers import ResNetConfig, ResNetModel

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.emd.mode_network import ModeNetwork
from fedapnea.shared.models.published.emd.morlet import MorletScalogram


class ResNet50(ModeNetwork):
    batch_size = 16
    learning_rate = 3e-4

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture, MorletScalogram(224), _Backbone(), nn.Linear(2048, 2))

    def load_pretrained(self, repository: str) -> None:
        try:
            trained = ResNetModel.from_pretrained(repository, use_safetensors=True)
        except OSError as error:
            raise InputError(
                f"The weights of {repository} could not be fetched from the Hugging Face Hub. Check the "
                "connection, or point HF_HOME to a cache that has them. emd-resnet50 needs none."
            ) from error
        self.layers[1].get_submodule("resnet").load_state_dict(trained.state_dict())


class _Backbone(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.resnet = ResNetModel(ResNetConfig())

    def forward(self, pictures: Tensor) -> Tensor:
        return self.resnet(pictures).pooler_output.flatten(1)
