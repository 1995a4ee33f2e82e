"""One resumable HTTP download. pooch would start a large file again after each dropped connection."""

import ssl
import time
from http import HTTPStatus
from http.client import HTTPException, HTTPMessage, IncompleteRead, InvalidURL
from pathlib import Path
from typing import IO
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from fedapnea.shared.core.errors import FedapneaError, InputError

RETRY_PAUSES_S = (0.5, 2.0, 5.0)
TIMEOUT_S = 30.0
_CHUNK_BYTES = 2**16


class _SameHostOnly(HTTPRedirectHandler):
    """Contacts no host that the user did not name, and never steps down from HTTPS."""

    def redirect_request(
        self, req: Request, fp: IO[bytes], code: int, msg: str, headers: HTTPMessage, newurl: str
    ) -> Request | None:
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        if new.netloc != old.netloc or new.scheme not in (old.scheme, "https"):
            fp.close()
            raise InputError(f"{req.full_url} redirects to {newurl}. If you trust it, name it with --url.")
        return super().redirect_request(req, fp, code, msg, headers, newurl)


def download(url: str, target: Path) -> None:
    """Append to `target` what it lacks of `url`, trying again for as long as that gets further."""
    furthest, failures = _size(target), 0
    while True:
        try:
            return _append(url, target)
        except HTTPError as error:
            error.close()
            if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # Nothing is left to send.
                return None
            cause = f"the server answers {error.code} {error.reason}"
            if error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code != HTTPStatus.TOO_MANY_REQUESTS:
                raise InputError(f"Cannot download {url}: {cause}. Check the address, or --url.") from error
        except (InvalidURL, ValueError) as error:
            raise InputError(f"{url} is not a valid address ({error}). Check --url.") from error
        except URLError as error:
            cause = str(error.reason)
        except (HTTPException, ConnectionError, TimeoutError, ssl.SSLError):
            cause = "the connection broke"
        if _size(target) > furthest:
            furthest, failures = _size(target), 0
        if failures == len(RETRY_PAUSES_S):
            raise FedapneaError(f"Cannot download {url}: {cause}. Run the command again to carry on.")
        time.sleep(RETRY_PAUSES_S[failures])
        failures += 1


def _append(url: str, target: Path) -> None:
    have = _size(target)
    request = Request(url, headers={"User-Agent": "fedapnea"} | ({"Range": f"bytes={have}-"} if have else {}))
    with build_opener(_SameHostOnly).open(request, timeout=TIMEOUT_S) as response:
        resumed = response.status == HTTPStatus.PARTIAL_CONTENT  # A server is free to send it all again.
        with target.open("ab" if resumed else "wb") as file:
            while chunk := response.read1(_CHUNK_BYTES):
                file.write(chunk)
        if response.length:
            raise IncompleteRead(b"", response.length)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
