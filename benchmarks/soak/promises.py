"""What must hold of a run, whatever befell it. Each function yields what does not."""

import json
from collections.abc import Iterator
from pathlib import Path

from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.server.runs.checkpoint import FILE_NAME, load_checkpoint
from fedapnea.shared.models.detector import load_detector


class RoundWatch:
    """Follows a run's checkpoint, in which a finished round must stay as it was."""

    def __init__(self, out: Path) -> None:
        self._path, self.rounds = out / FILE_NAME, []

    def look(self) -> Iterator[str]:
        model = load_checkpoint(self._path).job.models.get("ecg") if self._path.exists() else None
        rounds = model.attendance if model else []
        if rounds[: len(self.rounds)] != self.rounds:
            yield f"{self._path} had the rounds {self.rounds}, and now has {rounds}."
        self.rounds = rounds


def check_run(out: Path, rounds: int, sites: dict[str, SiteFolder]) -> Iterator[str]:
    results = json.loads((out / "results.json").read_text())
    attendance, privacy = results["tasks"]["ecg"]["attendance"], results["privacy"]
    load_detector(out / "models/ecg-federated.safetensors")
    if len(attendance) != rounds or not all(attendance):
        yield f"{out} ended with the rounds {attendance}."
    for name, site in sites.items():
        asked, answers = _training_of(site, results["run"])
        if asked != sorted(asked):
            yield f"{name} was asked again for a round that was finished: {asked}."
        ledger = read_ledger(site.ledger_file)
        if privacy["epsilon"] is None:
            if answers and results["run"] not in ledger.exact_runs:
                yield f"{name}'s ledger lacks the run {results['run']}, in which it sent exact updates."
            continue
        own = ledger.model_copy(update={"charges": [c for c in ledger.charges if c.run == results["run"]]})
        paid, used = sum(charge.rounds for charge in own.charges), sum(name in names for names in attendance)
        if paid < max(len(answers), used):
            yield f"{name} sent {len(answers)} noisy updates, {used} were used, and its ledger has {paid}."
        if own.epsilon(privacy["delta"]) > privacy["epsilon"] + 1e-9:
            yield f"{name} spent more than the epsilon {privacy['epsilon']} that {out} reports."


def _training_of(site: SiteFolder, run: str) -> tuple[list[int], set[object]]:
    """Return the rounds that the site was asked for, and its different answers. Masks hide a repeated one."""
    lines = site.audit_file.read_text().splitlines() if site.audit_file.exists() else []
    asked, answers = {}, set()
    for entry in (entry for entry in map(json.loads, lines) if entry["run"] == run and "body" in entry):
        question = entry["body"].get("question") or entry["body"]
        if question["kind"] == "train":
            asked[entry["exchange"]] = question["schedule"]["round"]
        elif entry["event"] == "sent" and entry["exchange"] in asked:
            answers.add((asked[entry["exchange"]], entry["parts"].get("weights", {}).get("sha256")))
    return list(asked.values()), answers
