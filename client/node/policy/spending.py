"""Putting an answer in the ledger before it leaves."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.client.site import Site
from fedapnea.shared.models import Task
from fedapnea.shared.protocol.messages import REPLIES, Noise, Payload, Reply, Request
from fedapnea.shared.storage.documents import FORMAT, write_document, write_file


def answer_with_noise(
    folder: SiteFolder, site: Site, request: Payload[Request], noise: Noise
) -> Payload[Reply]:
    """Until the ledger is written nothing has left, so a site that dies in mid-round has spent nothing."""
    ledger, question = read_ledger(folder.ledger_file), _digest(site, request)
    reply = site.answer(request)
    if not request.masked:
        about = {"format": str(FORMAT), "question": question, "body": reply.body.model_dump_json()}
        write_file(folder.last_update_file, save(reply.weights, about), private=True)
    charged = ledger.charged(request.run, noise).model_copy(update={"last_question": question})
    write_document(folder.ledger_file, charged, private=True)
    return reply


def free_answer(
    folder: SiteFolder, site: Site, request: Payload[Request], task: Task
) -> Payload[Reply] | None:
    """Return an answer that costs nothing, if the last question that was paid for comes again.

    In the open, it is the same answer. A secure sum gets new noise and no gradient: an answer that went into
    two sums would cancel in their difference, and leave bare the sites that counted on its noise.
    """
    question = _digest(site, request)
    if read_ledger(folder.ledger_file).last_question != question:
        return None
    if request.masked:
        return _noise_alone(site, request, task)
    return _read_answer(folder.last_update_file, question)


def note_exact_run(folder: SiteFolder, run: str) -> None:
    ledger = read_ledger(folder.ledger_file)
    if run not in ledger.exact_runs:
        noted = ledger.model_copy(update={"exact_runs": (*ledger.exact_runs, run)})
        write_document(folder.ledger_file, noted, private=True)


def _noise_alone(site: Site, request: Payload[Request], task: Task) -> Payload[Reply]:
    """It weighs as much as the site's usual answer, so that the mean is no noisier than usual."""
    people = max(site.describe().people_for(task), 1)
    of_nobody = replace(site, training=(), validation=()).answer(request)
    weights = {
        name: np.asarray(start + (of_nobody.weights[name] - start) / people, start.dtype)
        for name, start in request.weights.items()
    }
    return Payload(of_nobody.body.model_copy(update={"examples": people}), weights)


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
