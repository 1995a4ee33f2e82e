"""Checking a site before a run. It changes nothing, and a running site is not disturbed."""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import httpx

from fedapnea.client.alignment import Alignment
from fedapnea.client.alignment.agreement import describe_agreement, is_good_sensor
from fedapnea.client.data.nights import find_alignment
from fedapnea.client.io import find_recordings
from fedapnea.client.io.inspection import summarise
from fedapnea.client.node.copies import KnownNights
from fedapnea.client.node.dataset import printable, read_fingerprints
from fedapnea.client.node.policy.consent import consenting, unmatched
from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.policy.settings import USUAL_GROUP_SIZE
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.client.node.transport.connection import Connection, RefusedError
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.numbers import count_people, plural, size
from fedapnea.shared.core.plugins import MODEL_PLUGINS, STRATEGY_PLUGINS
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.protocol.handshake import AHEAD_S, BEHIND_S, expiry_notice
from fedapnea.shared.storage.documents import check_private
from fedapnea.shared.training.device import choose_device

_LITTLE_ROOM_BYTES = 10**9
_SERVER_CHECKS = ("connection", "certificate", "clock", "enrolment")


@dataclass(frozen=True)
class CheckResult:
    check: str
    result: Literal["ok", "warning", "failed", "not tested"]
    detail: str
    """What was found and, unless all is well, how to fix it."""


def check_site(folder: SiteFolder, progress: Progress = no_progress) -> list[CheckResult]:
    checks: dict[str, Callable[[], Iterator[CheckResult]]] = {
        "data": lambda: _check_data(folder, progress),
        "device": lambda: _check_device(folder),
        "folder": lambda: _check_folder(folder),
        "policy": lambda: _check_policy(folder),
        "key": lambda: _check_server(folder),
    }
    findings: list[CheckResult] = []
    for name, check in checks.items():
        try:
            findings.extend(check())
        except InputError as error:
            findings.append(CheckResult(name, "failed", str(error)))
    made = {finding.check for finding in findings}
    return findings + [
        CheckResult(name, "not tested", "Fix what failed above first.")
        for name in _SERVER_CHECKS
        if name not in made
    ]


def _check_data(folder: SiteFolder, progress: Progress) -> Iterator[CheckResult]:
    summaries = summarise(folder.data, folder.settings.channels, progress)
    entries, withdrawn = find_recordings(folder.data, folder.settings.channels), folder.settings.withdrawn
    named = list(map(printable, entries))
    fingerprints = read_fingerprints(named, folder.settings.channels)
    known = KnownNights.read(folder.known_nights_file).updated(named, fingerprints)
    person = {
        entry.record: known.nights[own.record].person if own.record in fingerprints else own.subject
        for entry, own in zip(entries, named, strict=True)
    }
    allowed = {entry.record for entry in consenting(entries, known.with_copies(withdrawn))}
    if len(allowed) < len(entries):
        summaries = [night for night in summaries if night.record in allowed]
        yield CheckResult(
            "consent", "ok", f"Withdrawn, and not used: {plural(len(entries) - len(allowed), 'recording')}."
        )
    for warning in unmatched(entries, withdrawn):
        yield CheckResult("consent", "warning", warning)
    subjects = defaultdict(set)
    for entry in (entry for entry in entries if entry.record in allowed):
        subjects[person[entry.record]].add(entry.subject)
    for names in (sorted(names) for names in subjects.values() if len(names) > 1):
        advice = "Remove the copy, or give them one subject in subjects.csv."
        shared = f"{' and '.join(names)} hold the same night, and count as one person."
        yield CheckResult("copies", "warning", f"{shared} {advice}")
    usable = [night for night in summaries if (night.duration_s or 0) >= MINUTE_S]
    hearts = [night for night in usable if night.ecg_channel or night.beats is not None]
    scored = len({person[night.record] for night in hearts if night.labelled_minutes})
    with_bed = {night.record for night in hearts if night.bcg_channels}
    beds = dict(_check_beds(folder, [entry for entry in entries if entry.record in with_bed], progress))
    paired = len({person[entry.record] for entry, bed in beds.items() if bed.aligned})
    people = len({person[night.record] for night in usable})
    found = (
        f"{plural(len(usable), 'recording')} of {count_people(people)}: "
        f"{scored} with heartbeats and a reference, {paired} with heartbeats and a bed sensor."
    )
    if scored or paired:
        yield CheckResult("data", "ok", found)
    else:
        advice = (
            f"See `fedapnea inspect {folder.data}`, and name the channels in site.toml if they are not found."
        )
        yield CheckResult("data", "failed", f"{found} There is nothing to train on. {advice}")
    for night in summaries:
        for warning in night.reference_warnings:
            yield CheckResult("labels", "warning", f"{night.record}: {warning}")
        if (night.duration_s or 0) < MINUTE_S:
            cause = night.error or "It is shorter than a minute."
            yield CheckResult("data", "warning", f"{night.record} will be skipped. {cause}")
        elif night.bcg_channels and night not in hearts:
            yield CheckResult("bed", "warning", f"{night.record}: {night.warnings[-1]}")
    for entry, bed in beds.items():
        yield _bed_finding(entry.record, bed)


def _check_beds(
    folder: SiteFolder, entries: Sequence[Entry], progress: Progress
) -> Iterator[tuple[Entry, Alignment]]:
    for done, entry in enumerate(entries, 1):
        try:
            if alignment := find_alignment(entry, folder.settings.channels, folder.cache):
                yield entry, alignment
        except InputError as error:
            yield entry, Alignment(method="heartbeats", reason=str(error))
        progress("Comparing beds with ECGs", done, len(entries))


def _bed_finding(record: str, alignment: Alignment) -> CheckResult:
    if not alignment.aligned:
        return CheckResult("bed", "warning", f"{record}: {alignment.warnings[0]}")
    remarks = [describe_agreement(alignment.counts), *alignment.warnings]
    is_good = alignment.reason is None and is_good_sensor(alignment.counts)
    return CheckResult("bed", "ok" if is_good else "warning", f"{record}: {' '.join(remarks)}")


def _check_device(folder: SiteFolder) -> Iterator[CheckResult]:
    try:
        yield CheckResult("device", "ok", f"Training runs on: {choose_device(folder.settings.device).type}.")
    except InputError as error:
        raise InputError(f"{str(error).removeprefix('--')} Set it in {folder.path / 'site.toml'}.") from error


def _check_folder(folder: SiteFolder) -> Iterator[CheckResult]:
    check_private(folder.private)
    try:
        for place in (folder.path, folder.private):
            tempfile.TemporaryFile(dir=place).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder.path}: {error.strerror}. Run as its owner.") from error
    free = shutil.disk_usage(folder.private).free
    if free < _LITTLE_ROOM_BYTES:
        yield CheckResult(
            "folder", "warning", f"Only {size(free)} is free for prepared recordings. Make room."
        )
    else:
        yield CheckResult("folder", "ok", f"Private and writable, with {size(free)} free.")


def _check_policy(folder: SiteFolder) -> Iterator[CheckResult]:
    policy, ledger = folder.settings, read_ledger(folder.ledger_file)
    yield CheckResult("policy", "ok", policy.limits())
    if policy.fewest_counted < USUAL_GROUP_SIZE:
        advice = f"Set min_group_size = {USUAL_GROUP_SIZE} in site.toml, as a new site has."
        yield CheckResult("counts", "warning", f"Counts that leave may be a single patient's. {advice}")
    for name in policy.allowed_plugins:
        if plugin := MODEL_PLUGINS.installed(name) or STRATEGY_PLUGINS.installed(name):
            yield CheckResult("plug-in", "ok", f"{name} is installed, in version {plugin.version}.")
        else:
            yield CheckResult("plug-in", "warning", f"{name} is allowed, and not installed. Install it.")
    if ledger.charges or policy.max_epsilon is not None:
        spent = f"Epsilon {ledger.epsilon(policy.delta):.2f} is spent, at delta {policy.delta:g}."
        if ledger.exact_runs:
            exact = plural(len(ledger.exact_runs), "run")
            yield CheckResult("budget", "warning", f"{spent} That does not cover {exact} without noise.")
        else:
            yield CheckResult("budget", "ok", spent)


def _check_server(folder: SiteFolder) -> Iterator[CheckResult]:
    invitation = folder.invitation
    reached = CheckResult("connection", "ok", f"{invitation.address} answers.")
    trusted = f"It is signed by the authority {invitation.fingerprint}"
    try:
        with Connection(folder) as connection:
            handshake = connection.handshake()
    except RefusedError as refusal:
        yield reached
        if refusal.subject != "certificate":
            yield CheckResult("certificate", "ok", f"{trusted}.")
        yield CheckResult(refusal.subject, "failed", str(refusal))
        return
    except httpx.HTTPError as error:
        advice = (
            f"Ask the coordinator whether the server runs, and let this machine connect out to port "
            f"{invitation.port}, directly or through the proxy in site.toml."
        )
        cause = str(error).partition("\n")[0] or type(error).__name__
        yield CheckResult("connection", "failed", f"Cannot reach {invitation.address}: {cause}. {advice}")
        return
    yield reached
    if notice := expiry_notice(handshake.certificate_expires):
        yield CheckResult("certificate", "warning", f"{notice} Ask the coordinator to renew it.")
    else:
        yield CheckResult(
            "certificate", "ok", f"{trusted}, and valid until {handshake.certificate_expires:%Y-%m-%d}."
        )
    apart = f"It is within {abs(handshake.ahead_s) + 1:.0f} s of the server's."
    if -BEHIND_S / 2 < handshake.ahead_s < AHEAD_S - 1:
        yield CheckResult("clock", "ok", apart)
    else:
        yield CheckResult("clock", "warning", f"{apart} That is near the limit: timedatectl set-ntp true")
    yield CheckResult("enrolment", "ok", "The server knows this site's key, and their versions fit.")
