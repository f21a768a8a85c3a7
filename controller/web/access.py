"""Who may look at the status page."""

import hmac
import re
from ipaddress import ip_address

from flask import request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import MisdirectedRequest, Unauthorized

from config.errors import InputError
from config.secrets import read_secret
from config.web import WebConfig

SHORTEST_TOKEN = 12
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::\d{1,5})?")


class Access:
    def __init__(self, web: WebConfig) -> None:
        self._listening = ip_address(web.host)
        self._names = {"localhost", *web.allowed_hosts}
        self._token = read_secret(web.token_secret) if web.token_secret else None
        if self._token and len(self._token) < SHORTEST_TOKEN:
            raise InputError(
                f"the secret {web.token_secret} is too easy to guess: "
                f"it needs at least {SHORTEST_TOKEN} characters"
            )

    def check(self) -> None:
        """Raise unless the present request may be answered."""
        if not self._is_ours(request.headers.get("Host", "")):
            raise MisdirectedRequest("this host name is not in web.allowed_hosts")
        if self._token is None:
            return
        given = request.authorization
        offered = (given.token or given.password or "") if given else ""
        if not hmac.compare_digest(offered.encode(), self._token.get_secret_value().encode()):
            raise Unauthorized(
                "give the token as the password, with any user name, or as a bearer token",
                www_authenticate=WWWAuthenticate(
                    "basic", {"realm": "chase-ems", "charset": "UTF-8"}
                ),
            )

    def _is_ours(self, header: str) -> bool:
        """Another site could point its own name at us, and read us through a visitor's browser."""
        match = _HOST.fullmatch(header.lower())
        if match is None:
            return False
        host = match[1] or match[2]
        if host in self._names:
            return True
        try:
            address = ip_address(host)
        except ValueError:
            return False
        return address.is_loopback or address == self._listening or self._listening.is_unspecified
