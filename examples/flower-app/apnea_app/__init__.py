"""fedapnea as a Flower App. Its training code is that of the installed package."""

from fedapnea.flower import client_app, server_app

__all__ = ["client_app", "server_app"]
