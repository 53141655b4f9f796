"""A broker's address and credentials."""

import logging
import ssl
from dataclasses import dataclass, field
from typing import Self

from hrvstream.addresses import BrokerUrl
from hrvstream.config import MqttSettings
from hrvstream.errors import InputError
from hrvstream.net import tls

FIRST_CONNECT_PATIENCE_S = 3.0  # A broker that was started in the same breath gets this long to come up.

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A broker, and all that is needed to be let in."""

    url: BrokerUrl
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    context: ssl.SSLContext | None = None

    @classmethod
    def from_settings(cls, url: BrokerUrl, settings: MqttSettings) -> Self:
        username, secure = url.username or settings.username, url.SCHEMES[True]
        password = url.password or settings.read_password()
        if password and not username:
            raise InputError("an MQTT password needs mqtt.username", "bad_setting")
        if not url.tls and (settings.ca_file or settings.cert_file):
            raise InputError(f"certificates are set, but {url} is not TLS: write {secure}://", "bad_setting")
        if not (url.tls or url.is_loopback):
            _log.warning("Traffic to %s is not encrypted; %s:// would be.", url, secure)
        return cls(url, username, password, tls.client_context(settings) if url.tls else None)
