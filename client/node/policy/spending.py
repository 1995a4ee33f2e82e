"""Putting an answer in the ledger before it leaves."""

import hashlib
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.client.site import Site
from fedapnea.shared.protocol.messages import REPLIES, Noise, Payload, Reply, Request
from fedapnea.shared.storage.documents import FORMAT, write_document, write_file


def answer_with_noise(
    folder: SiteFolder, site: Site, request: Payload[Request], noise: Noise, *, may_repeat: bool
) -> Payload[Reply]:
    """Until the ledger is written nothing has left, so a site that dies in mid-round has spent nothing."""
    ledger, question = read_ledger(folder.ledger_file), _digest(site, request) if may_repeat else ""
    reply = site.answer(request)
    about = {"format": str(FORMAT), "question": question, "body": reply.body.model_dump_json()}
    write_file(folder.last_update_file, save(reply.weights, about), private=True)
    charged = ledger.charged(request.run, noise).model_copy(update={"last_question": question})
    write_document(folder.ledger_file, charged, private=True)
    return reply


def earlier_answer(folder: SiteFolder, site: Site, request: Payload[Request]) -> Payload[Reply] | None:
    """Return the last noisy answer if this is its question again, as after a restart. It is paid for."""
    question = _digest(site, request)
    is_paid = read_ledger(folder.ledger_file).last_question == question
    return _read_answer(folder.last_update_file, question) if is_paid else None


def note_exact_run(folder: SiteFolder, run: str) -> None:
    ledger = read_ledger(folder.ledger_file)
    if run not in ledger.exact_runs:
        noted = ledger.model_copy(update={"exact_runs": (*ledger.exact_runs, run)})
        write_document(folder.ledger_file, noted, private=True)


def _read_answer(path: Path, question: str) -> Payload[Reply] | None:
    try:
        with safe_open(path, "numpy") as file:
            if file.metadata()["question"] != question:
                return None
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
            return Payload(REPLIES.validate_json(file.metadata()["body"]), weights)
    except (OSError, SafetensorError, KeyError, TypeError, ValueError):  # The round is then paid for again.
        return None


def _digest(site: Site, request: Payload[Request]) -> str:
    nights = [(night.subject, night.folder.name) for night in site.training]
    digest = hashlib.sha256(
        ascii((request.run, request.body.model_dump_json(), nights, site.min_people)).encode()
    )
    for weights in (request.weights, request.teacher_weights):
        for name in sorted(weights):
            digest.update(weights[name].tobytes())
    return digest.hexdigest()
