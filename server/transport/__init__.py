"""Flower's SuperLink, with only its fleet routes on the public port.

    sites ── TLS ── middleware ── fleet routes ── broker ── admin API ── socket file ── grid ── ServerApp

The stock `flower-superlink` command serves its control and runtime routes on the same port, and lets anyone
start a run through them. Here they are never mounted. The admin API does their work for the operator.
"""
