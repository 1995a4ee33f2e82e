"""Checking a site before a run. It changes nothing, and a running site is not disturbed."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import httpx

from client.alignment import Alignment
from client.alignment.agreement import describe_agreement, is_good_sensor
from client.deployment.folder import SiteFolder
from client.deployment.node.connection import Connection, RefusedError
from client.deployment.policy.consent import consenting, unmatched
from client.deployment.policy.ledger import read_ledger
from client.nights import find_alignment
from shared.deployment.files import check_private
from shared.deployment.protocol import AHEAD_S, BEHIND_S, expiry_notice
from shared.errors import InputError
from shared.events import MINUTE_S
from shared.progress import Progress, no_progress
from shared.readers import find_recordings
from shared.readers.inspection import summarise
from shared.recording import Entry
from shared.report.numbers import plural, size
from shared.training.device import choose_device

_LITTLE_ROOM_BYTES = 10**9
_SERVER_CHECKS = ("connection", "certificate", "clock", "enrolment")


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed", "not tested"]
    detail: str
    """What was found and, unless all is well, how to mend it."""


def check_site(folder: SiteFolder, progress: Progress = no_progress) -> list[Finding]:
    checks: dict[str, Callable[[], Iterator[Finding]]] = {
        "data": lambda: _check_data(folder, progress),
        "device": lambda: _check_device(folder),
        "folder": lambda: _check_folder(folder),
        "policy": lambda: _check_policy(folder),
        "key": lambda: _check_server(folder),
    }
    findings: list[Finding] = []
    for name, check in checks.items():
        try:
            findings.extend(check())
        except InputError as error:
            findings.append(Finding(name, "failed", str(error)))
    made = {finding.check for finding in findings}
    return findings + [
        Finding(name, "not tested", "Mend what failed above first.")
        for name in _SERVER_CHECKS
        if name not in made
    ]


def _check_data(folder: SiteFolder, progress: Progress) -> Iterator[Finding]:
    summaries = summarise(folder.data, folder.settings.channels, progress)
    entries, withdrawn = find_recordings(folder.data, folder.settings.channels), folder.settings.withdrawn
    allowed = {entry.record for entry in consenting(entries, withdrawn)}
    if len(allowed) < len(entries):
        summaries = [night for night in summaries if night.record in allowed]
        yield Finding(
            "consent", "ok", f"Withdrawn, and not used: {plural(len(entries) - len(allowed), 'recording')}."
        )
    for warning in unmatched(entries, withdrawn):
        yield Finding("consent", "warning", warning)
    usable = [night for night in summaries if (night.duration_s or 0) >= MINUTE_S]
    hearts = [night for night in usable if night.ecg_channel or night.beats is not None]
    scored = len({night.subject for night in hearts if night.labelled_minutes})
    with_bed = {night.record for night in hearts if night.bcg_channels}
    beds = dict(_check_beds(folder, [entry for entry in entries if entry.record in with_bed], progress))
    paired = len({entry.subject for entry, bed in beds.items() if bed.aligned})
    people = len({night.subject for night in usable})
    found = (
        f"{plural(len(usable), 'recording')} of {plural(people, 'person', 'people')}: "
        f"{scored} with heartbeats and a reference, {paired} with heartbeats and a bed sensor."
    )
    if scored or paired:
        yield Finding("data", "ok", found)
    else:
        advice = (
            f"See `fedapnea inspect {folder.data}`, and name the channels in site.toml if they are not found."
        )
        yield Finding("data", "failed", f"{found} There is nothing to train on. {advice}")
    for night in summaries:
        if (night.duration_s or 0) < MINUTE_S:
            cause = night.error or "It is shorter than a minute."
            yield Finding("data", "warning", f"{night.record} will be skipped. {cause}")
        elif night.bcg_channels and night not in hearts:
            yield Finding("bed", "warning", f"{night.record}: {night.warnings[-1]}")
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


def _bed_finding(record: str, alignment: Alignment) -> Finding:
    if not alignment.aligned:
        return Finding("bed", "warning", f"{record}: {alignment.warnings[0]}")
    remarks = [describe_agreement(alignment.counts), *alignment.warnings]
    is_good = alignment.reason is None and is_good_sensor(alignment.counts)
    return Finding("bed", "ok" if is_good else "warning", f"{record}: {' '.join(remarks)}")


def _check_device(folder: SiteFolder) -> Iterator[Finding]:
    try:
        yield Finding("device", "ok", f"Training runs on: {choose_device(folder.settings.device).type}.")
    except InputError as error:
        raise InputError(f"{str(error).removeprefix('--')} Set it in {folder.path / 'site.toml'}.") from error


def _check_folder(folder: SiteFolder) -> Iterator[Finding]:
    check_private(folder.private)
    try:
        for place in (folder.path, folder.private):
            tempfile.TemporaryFile(dir=place).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder.path}: {error.strerror}. Run as its owner.") from error
    free = shutil.disk_usage(folder.private).free
    if free < _LITTLE_ROOM_BYTES:
        yield Finding("folder", "warning", f"Only {size(free)} is free for prepared recordings. Make room.")
    else:
        yield Finding("folder", "ok", f"Private and writable, with {size(free)} free.")


def _check_policy(folder: SiteFolder) -> Iterator[Finding]:
    policy, ledger = folder.settings, read_ledger(folder.ledger_file)
    yield Finding("policy", "ok", policy.limits())
    if ledger.charges or policy.max_epsilon is not None:
        spent = f"Epsilon {ledger.epsilon(policy.delta):.2f} is spent, at delta {policy.delta:g}."
        if ledger.exact_runs:
            exact = plural(len(ledger.exact_runs), "run")
            yield Finding("budget", "warning", f"{spent} That does not cover {exact} without noise.")
        else:
            yield Finding("budget", "ok", spent)


def _check_server(folder: SiteFolder) -> Iterator[Finding]:
    invitation = folder.invitation
    reached = Finding("connection", "ok", f"{invitation.address} answers.")
    trusted = f"It is signed by the authority {invitation.fingerprint}"
    try:
        with Connection(folder) as connection:
            greeting = connection.greet()
    except RefusedError as refusal:
        yield reached
        if refusal.subject != "certificate":
            yield Finding("certificate", "ok", f"{trusted}.")
        yield Finding(refusal.subject, "failed", str(refusal))
        return
    except httpx.HTTPError as error:
        advice = (
            f"Ask the coordinator whether the server runs, and let this machine connect out to port "
            f"{invitation.port}, directly or through the proxy in site.toml."
        )
        cause = str(error).partition("\n")[0] or type(error).__name__
        yield Finding("connection", "failed", f"Cannot reach {invitation.address}: {cause}. {advice}")
        return
    yield reached
    if notice := expiry_notice(greeting.certificate_expires):
        yield Finding("certificate", "warning", f"{notice} Ask the coordinator to renew it.")
    else:
        yield Finding(
            "certificate", "ok", f"{trusted}, and valid until {greeting.certificate_expires:%Y-%m-%d}."
        )
    apart = f"It is within {abs(greeting.ahead_s) + 1:.0f} s of the server's."
    if -BEHIND_S / 2 < greeting.ahead_s < AHEAD_S - 1:
        yield Finding("clock", "ok", apart)
    else:
        yield Finding("clock", "warning", f"{apart} That is near the limit: timedatectl set-ntp true")
    yield Finding("enrolment", "ok", "The server knows this site's key, and their versions fit.")
