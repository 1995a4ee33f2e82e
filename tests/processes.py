"""Watching all that a command starts, however it detaches: children inherit a mark in their environment."""

import contextlib
import ipaddress
import os
import secrets
import time

import psutil

from tests.forking import environment_of


def is_ray_worker(process):
    """By its script, or by its title where Ray can set one. Ray's agents have such titles too."""
    try:
        words = " ".join(process.cmdline()[:2])
        return words.endswith("default_worker.py") or words.startswith(("ray::IDLE", "ray::ClientAppActor"))
    except psutil.NoSuchProcess:  # It has ended since it was listed.
        return False


class Family:
    def __init__(self):
        self.mark = secrets.token_hex(8)
        self.environment = {**os.environ, "TEST_FAMILY": self.mark}
        self.seen = set()
        self.addresses = set()

    def alive(self):
        """Return the living members, and note the addresses of their sockets."""
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                # Ray's workers write their titles over their environment, so a parent's mark counts too.
                if environment_of(process).get("TEST_FAMILY") == self.mark or process.parent() in self.seen:
                    self.seen.add(process)
        living = []
        for process in self.seen:
            with contextlib.suppress(psutil.Error):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    living.append(process)
                    for socket in process.net_connections():
                        self.addresses |= {end.ip for end in (socket.laddr, socket.raddr) if end}
        return living

    def off_loopback(self):
        addresses = map(ipaddress.ip_address, self.addresses)
        return [
            address
            for address in addresses
            if not (getattr(address, "ipv4_mapped", None) or address).is_loopback
        ]

    def wait_until(self, condition, timeout=180):
        give_up = time.monotonic() + timeout
        while not condition(self.alive()):
            assert time.monotonic() < give_up, f"Still waiting, with {self.alive()} alive"
            time.sleep(0.5)
