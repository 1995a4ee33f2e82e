"""One secure sum, stage by stage."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, cast

from flwr.app import ArrayRecord, ConfigRecord, Context, RecordDict
from flwr.common import FitIns, Parameters, parameters_to_ndarrays
from flwr.server import LegacyContext
from flwr.server.strategy import FedAvg
from flwr.server.workflow import SecAggPlusWorkflow
from flwr.server.workflow.constant import MAIN_CONFIGS_RECORD, MAIN_PARAMS_RECORD, Key
from flwr.server.workflow.secure_aggregation.secaggplus_workflow import WorkflowState
from flwr.serverapp import Grid

from fedapnea.server.rounds.consortium import Answers, SiteError
from fedapnea.server.rounds.secure_aggregation.relay import Exchange, Relay
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.privacy.expansion import use_whole_secrets
from fedapnea.shared.privacy.masking import MODULUS, MaskingParameters
from fedapnea.shared.privacy.sums import from_sum
from fedapnea.shared.protocol.messages import MIN_SECURE_SITES, Payload, Reply, Summable

use_whole_secrets(SecAggPlusWorkflow)


def secure_sum(
    exchange: Exchange, request: Payload[Summable], sites: Sequence[str], needed: int = 0
) -> Answers[Reply] | None:
    """Return the sites' replies as one. With too few sites, or under `needed`, nothing is unmasked."""
    while len(sites) >= max(needed, MIN_SECURE_SITES):
        attempt = _Attempt(Relay(exchange, request, sites))
        if attempt.share_keys():
            return attempt.aggregate_securely(needed)
        sites = attempt.remaining  # Flower cannot unmask without a site that left before it shared its keys.
    return None


class _Attempt(FedAvg):
    """Flower's workflow asks a strategy who takes part, and hands it the mean. This is that strategy."""

    def __init__(self, relay: Relay) -> None:
        super().__init__()
        self._relay = relay
        self._params = params = MaskingParameters(len(relay.sites))
        self._workflow = SecAggPlusWorkflow(
            num_shares=params.members,
            reconstruction_threshold=params.threshold,
            max_weight=1.0,
            clipping_range=float(params.largest_digit),
            quantization_range=params.base,
            modulus_range=MODULUS,
        )
        records = RecordDict(
            {MAIN_CONFIGS_RECORD: ConfigRecord({Key.CURRENT_ROUND: 1}), MAIN_PARAMS_RECORD: ArrayRecord()}
        )
        self._state = WorkflowState()
        context = LegacyContext(Context(0, 0, {}, records, {}), strategy=self)
        self._arguments = cast(Grid, relay), context, self._state
        self._mean: FloatArray

    @property
    def remaining(self) -> list[str]:
        return [self._relay.sites[member - 1] for member in sorted(self._state.active_node_ids)]

    def share_keys(self) -> bool:
        """Return whether every site has every other's shares."""
        stages = self._workflow.setup_stage, self._workflow.share_keys_stage
        return all(
            stage(*self._arguments) and len(self.remaining) == self._params.members for stage in stages
        )

    def aggregate_securely(self, needed: int) -> Answers[Reply] | None:
        if not self._workflow.collect_masked_vectors_stage(*self._arguments) or len(self.remaining) < needed:
            return None
        sites, request = self.remaining, self._relay.request
        try:
            if not self._workflow.unmask_stage(*self._arguments):
                return None
            total = self._params.from_digits(self._mean * len(sites))
            return Answers(sites, [from_sum(total, request.body, request.weights)])
        except (ValueError, ZeroDivisionError) as error:
            raise SiteError(
                f"The masked answers of {', '.join(sites)} do not add up. One of these sites is faulty, and "
                "secure aggregation hides which."
            ) from error

    def configure_fit(self, server_round: int, parameters: Parameters, client_manager: Any) -> list[Any]:
        members = range(1, self._params.members + 1)
        return [(SimpleNamespace(node_id=member), FitIns(parameters, {})) for member in members]

    def aggregate_fit(self, server_round: int, results: Any, failures: Any) -> tuple[None, dict[str, Any]]:
        (self._mean,) = parameters_to_ndarrays(results[0][1].parameters)
        return None, {}
