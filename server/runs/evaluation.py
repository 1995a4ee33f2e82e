"""Testing a model across the sites, with no training."""

import logging
from pathlib import Path

from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.server.rounds.quorum import Quorum, QuorumConsortium
from fedapnea.server.runs.checkpoint import FILE_NAME
from fedapnea.server.runs.evaluation_report import evaluation_answer, write_evaluation_report
from fedapnea.server.runs.evaluation_results import FederatedEvaluation, add_up
from fedapnea.server.runs.files import package_versions
from fedapnea.server.runs.run_folder import check_run_folder, new_run_name
from fedapnea.server.runs.session import enrolled_sites, operator_session
from fedapnea.server.runs.settings import Timeouts
from fedapnea.server.runs.starting_models import GivenModel
from fedapnea.server.transport.grid import AdminGrid
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import count_people
from fedapnea.shared.protocol.messages import Assess, Assessment, Payload
from fedapnea.shared.storage.documents import write_document

_log = logging.getLogger(__name__)


def evaluate(
    server: ServerFolder, model: GivenModel, title: str, out: Path, timeouts: Timeouts, *, force: bool = False
) -> FederatedEvaluation:
    """Write results.json and report.html. `title` is what they call the model."""
    if (out / FILE_NAME).exists():
        raise InputError(
            f"{out} holds a training run, whose report this would replace. Choose another --out."
        )
    check_run_folder(out, force=force)
    name, refusals = new_run_name(), dict[str, str]()
    with operator_session(server) as client:
        sites = enrolled_sites(server, timeouts.min_sites)
        quorum = Quorum(sites, timeouts.min_sites or 1, timeouts.wait, _log.warning, refusals=refusals)
        consortium = QuorumConsortium(AdminGrid(client), quorum, timeouts.deadline)
        consortium.job = name
        consortium.wait_for_sites()
        _log.info("The sites are testing the model.")
        question = Payload(model.as_file(Assess, name), model.detector.weights)
        replies = {site: reply.body for site, reply in consortium.ask(question, sites, Assessment).items()}

    notes = [note for site, reply in replies.items() for note in _site_notes(site, reply)]
    notes += [refusals.get(site, f"{site} did not answer.") for site in sites if site not in replies]
    together, simulated = add_up(list(replies.values())), any(reply.simulated for reply in replies.values())
    if together.minutes is None and together.ahi is None:
        raise InputError(" ".join(["No site has figures to send for this model.", *notes]))
    results = FederatedEvaluation(
        **dict(together),
        run=name,
        model=title,
        architecture=model.detector.architecture.name,
        lineage=model.lineage,
        simulated=simulated,
        answer=evaluation_answer(title, together, simulated),
        notes=[*model.caveats(title), *notes],
        sites={site: add_up([reply]) for site, reply in replies.items()},
        versions=package_versions(),
    )
    out.mkdir(parents=True, exist_ok=True)
    write_evaluation_report(results, out / "report.html")
    write_document(out / "results.json", results)
    return results


def _site_notes(site: str, reply: Assessment) -> list[str]:
    notes = []
    if reply.seen:
        notes.append(f"{site} left out {count_people(reply.seen)} whom the model has seen.")
    if reply.withheld:
        share = "some of its people" if reply.minutes else "its people"
        notes.append(f"{site}'s policy keeps {share} out of the figures: they are too few to be counted.")
    if not (notes or reply.minutes or reply.ahi):
        notes.append(f"{site} has no labelled night that this model can read.")
    return notes
