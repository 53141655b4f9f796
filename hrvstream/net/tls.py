"""TLS contexts from the settings. Verification cannot be turned off."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hrvstream.config import Credentials
from hrvstream.errors import InputError

_WRONG_NAME = (62, 64)  # OpenSSL's codes for a host name, and an address, that do not match.


def client_context(credentials: Credentials, pinned: Path | None = None) -> ssl.SSLContext:
    """Verifies the server's name and issuer; or, with `pinned`, that it holds that very certificate."""
    trusted = pinned or credentials.ca_file
    with _reading(trusted):
        context = ssl.create_default_context(cafile=trusted)
    if pinned:
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    _load_identity(context, credentials)
    return context


def server_context(credentials: Credentials) -> ssl.SSLContext | None:
    if credentials.cert_file is None:
        return None
    with _reading(credentials.ca_file):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=credentials.ca_file)
    if credentials.ca_file:
        context.verify_mode = ssl.CERT_REQUIRED
    _load_identity(context, credentials)
    return context


def describe(error: OSError) -> str:
    """A network or TLS failure in a few words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        is_misnamed = error.verify_code in _WRONG_NAME
        advice = "use a name that it is made out to" if is_misnamed else "see mqtt.ca_file"
        return f"its certificate is not trusted ({error.verify_message}); {advice}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({(error.reason or 'not PEM').lower().replace('_', ' ')})"
    if error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return error.strerror or str(error) or "no answer"


def _load_identity(context: ssl.SSLContext, credentials: Credentials) -> None:
    if credentials.cert_file:
        with _reading(credentials.cert_file, credentials.key_file):
            # An empty pass phrase makes an encrypted key fail here instead of prompting.
            context.load_cert_chain(credentials.cert_file, credentials.key_file, password="")


@contextmanager
def _reading(*paths: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        names = " and ".join(str(path) for path in paths if path)
        raise InputError(f"cannot use {names}: {describe(error)}", "bad_setting") from None
