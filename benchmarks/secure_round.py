"""The server's CPU time for one secure round: `python -m benchmarks.secure_round --sites 50 --dropouts 5`.

The sites run the real ClientApp in this process, and their time is taken off. So is the network's.
"""

import argparse
import os
import time

os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")

import numpy as np
from flwr.app import Context, RecordDict

from fedapnea.client.secure_aggregation import answer_masked
from fedapnea.server.rounds.secure_aggregation.summing import secure_sum
from fedapnea.server.rounds.validation import validate_reply
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol import messages
from fedapnea.shared.protocol.serialization import pack, unpack
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.calibration import no_counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=50)
    parser.add_argument("--dropouts", type=int, default=0, help="Sites that leave after sharing their keys.")
    parser.add_argument("--model", default=JobSettings().ecg_model)
    flags = parser.parse_args()
    architecture = Architecture(name=flags.model)
    weights = build_network(architecture).export_weights()
    schedule = messages.Schedule(round=1, rounds=1, epochs=1, seed=0)
    question = messages.Train(task_config=messages.TaskConfig(architecture=architecture), schedule=schedule)
    contexts = {str(site): Context(1, site, {}, RecordDict(), {}) for site in range(flags.sites)}
    summary = messages.DatasetSummary(
        site="any", scored_people=1, paired_people=0, training_minutes=60, sensors=()
    )
    sites_s = 0.0

    def at_site(site: str, content: RecordDict) -> RecordDict:
        nonlocal sites_s
        began, request = time.process_time(), unpack(content, messages.REQUESTS)
        update = messages.Update(examples=60, loss=0.5, validation=no_counts())
        trained = messages.Payload(update, {name: array + int(site) for name, array in weights.items()})
        reply = pack(answer_masked(request.body, request, contexts[site], lambda _: trained))
        sites_s += time.process_time() - began
        return reply

    def exchange(requests: dict) -> dict:
        sent = {site: pack(request) for site, request in requests.items()}
        return {
            site: validate_reply(
                summary, request, unpack(at_site(site, sent[site]), messages.REPLIES), messages.Masked
            )
            for site, request in requests.items()
            if int(site) >= flags.dropouts or not request.body.question
        }

    began = time.process_time()
    total = secure_sum(exchange, messages.Payload(question, weights), list(contexts))
    server_s = time.process_time() - began - sites_s
    expected = np.mean(range(flags.dropouts, flags.sites))
    error = max(abs(mean - weights[name] - expected).max() for name, mean in total.replies[0].weights.items())
    print(
        f"{flags.sites} sites, {flags.dropouts} dropouts, {sum(map(np.size, weights.values())):,} weights: "
        f"server {server_s:.2f} s, each site {sites_s / flags.sites:.2f} s, largest error {error:.1e}"
    )


if __name__ == "__main__":
    main()
