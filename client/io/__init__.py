"""Recordings from files: `read` opens one, and `find_recordings` lists a folder's."""

from fedapnea.client.io.folders.listing import find_recordings
from fedapnea.client.io.paired import read_pair
from fedapnea.client.io.registry import read

__all__ = ["find_recordings", "read", "read_pair"]
