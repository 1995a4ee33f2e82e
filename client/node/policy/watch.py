"""Acting on a change to site.toml at once, whether or not a run is going on or the server is there."""

import logging

from fedapnea.client.io import find_recordings
from fedapnea.client.node.copies import KnownNights
from fedapnea.client.node.policy.consent import forget, unmatched
from fedapnea.client.node.site_folder import SiteFolder, read_settings
from fedapnea.shared.core.errors import InputError

_log = logging.getLogger(__name__)


class PolicyWatch:
    def __init__(self, folder: SiteFolder) -> None:
        self._folder = folder
        self._seen: object = None

    def look(self) -> None:
        try:
            status = self._folder.settings_file.stat()
            if (stamp := (status.st_mtime_ns, status.st_size, status.st_ino)) != self._seen:
                self._seen = stamp
                self._apply()
        except FileNotFoundError:  # An editor is replacing it.
            self._seen = None
        except (InputError, OSError) as error:
            _log.error("Cannot act on site.toml: %s", error)

    def _apply(self) -> None:
        policy = read_settings(self._folder.path)
        _log.info("Policy: %s", policy.limits())
        if policy.withdrawn:
            withdrawn = KnownNights.read(self._folder.known_nights_file).with_copies(policy.withdrawn)
            forget(self._folder, withdrawn)  # First, since the recordings may be out of reach.
            entries = find_recordings(self._folder.data, self._folder.settings.channels)
            forget(self._folder, withdrawn, entries)
            for warning in unmatched(entries, policy.withdrawn):
                _log.warning(warning)
