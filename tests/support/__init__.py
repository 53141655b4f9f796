"""What tests need from outside the repository."""

import os
import shutil
import socket
from pathlib import Path

import pytest


def unavailable(reason):
    """Skip the test, or fail it where everything is meant to be installed."""
    if os.environ.get("TEST_REQUIRE_ALL"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def shared_folder():
    folder = os.environ.get("TEST_DATA")
    if not folder or not Path(folder, "physionet").is_dir():
        unavailable("needs the PhysioNet records: set TEST_DATA to the folder that holds physionet/")
    return Path(folder).resolve()


def program(name):
    """The path of a program that the test needs."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin")
    if path is None:
        unavailable(f"needs {name}, which is not installed")
    return path


_given_ports = set()


def free_port():
    """Never the same one twice: the first may not have been bound yet."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _given_ports:
            _given_ports.add(port)
            return port
