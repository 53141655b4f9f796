"""Settings, from flags, then `HRVSTREAM_*` variables, then a TOML file. See docs/reference/configuration.md.

A new field of any struct here is at once a TOML key and a variable: `limits.max_streams` is
`HRVSTREAM_LIMITS_MAX_STREAMS`.
"""

import codecs
import difflib
import logging
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct, field
from msgspec.inspect import StructType, type_info
from msgspec.structs import replace

from hrvstream.addresses import BrokerUrl, ListenAddress, NatsUrls
from hrvstream.devices import FeedSettings
from hrvstream.errors import InputError
from hrvstream.monitor.settings import MonitorSettings, as_given, with_defaults

ENV_PREFIX = "HRVSTREAM_"
MIB = 1024 * 1024

# Variables that hold several values, with commas between.
_LISTS = {f"{ENV_PREFIX}MONITOR_ALARMS_OFF", f"{ENV_PREFIX}MONITOR_FEATURES_DFA_SCALES"}
_T = TypeVar("_T")
_Table = dict[str, Any]
_log = logging.getLogger(__name__)


class Secret(str):
    """A password, which a printed settings object must not show."""

    def __repr__(self) -> str:
        return "<hidden>"


class _Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Credentials(_Section, frozen=True, kw_only=True):
    username: str | None = None
    password: Secret | None = None
    password_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")

    def read_password(self) -> str | None:
        if self.password is not None or self.password_file is None:
            return self.password
        password = read_text(self.password_file, "password file").rstrip("\r\n")
        if not password:
            raise InputError(f"the password file {self.password_file} is empty", "bad_setting")
        return Secret(password)


class MqttSettings(Credentials, frozen=True, kw_only=True):
    """How the engine and `replay` connect to a broker."""

    qos: Literal[0, 1] = 1
    keepalive_s: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.keepalive_s <= 65_535:
            raise ValueError("keepalive_s must be from 1 to 65535")


class ListenerSettings(Credentials, frozen=True, kw_only=True):
    """What a server of ours asks of its clients."""

    allow_anonymous: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ca_file and not self.cert_file:
            raise ValueError("ca_file, which verifies clients, needs the server's own cert_file")
        if bool(self.username) != bool(self.password or self.password_file):
            raise ValueError("username and password (or password_file) must be set together")

    def check_exposure(self, address: ListenAddress, section: str) -> None:
        """Refuse to offer patient data beyond this machine to anyone who asks."""
        if not (address.is_loopback or self.username or self.ca_file or self.allow_anonymous):
            raise InputError(
                f"listening on {address} would open patient data to the network: set {section}.username "
                f"and {section}.password_file, or opt out with {section}.allow_anonymous = true",
                "bad_setting",
            )


class WebSettings(ListenerSettings, frozen=True, kw_only=True):
    read_only: bool = False


class EmbeddedSettings(ListenerSettings, frozen=True, kw_only=True):
    mqtt: ListenAddress = ListenAddress("127.0.0.1", 1883)
    nats: ListenAddress | None = None


class Limits(_Section, frozen=True, kw_only=True):
    max_message_bytes: int = 16 * MIB  # Ten minutes at 2,000 Hz as JSON is about 9 MiB.
    max_chunk_samples: int = 1_500_000
    max_chunk_intervals: int = 20_000
    max_nesting: int = 32  # A FHIR bundle nests about 12 deep.
    max_streams: int = 10_000
    max_messages_per_s: float = 500.0  # A device that sends each sample alone at 250 Hz still fits.
    max_burst_messages: int = 50_000  # Ten minutes of the smallest Polar frames are 4,100.
    max_stream_queue_bytes: int = 32 * MIB
    max_queue_bytes: int = 256 * MIB
    max_outbox_bytes: int = 64 * MIB
    max_lag_s: float = 5.0
    max_delay_s: float = 20.0
    idle_s: float = 3600.0

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            if not 0 < getattr(self, name) < 2**53:
                raise ValueError(f"{name} must be a positive number")


class ClusterSettings(_Section, frozen=True, kw_only=True):
    """The log and the workers, on NATS. The first worker ever to start fixes the first three."""

    partitions: int = 16
    replicas: int | None = None
    lease_s: float = 2.0
    retention_s: float = 86_400.0
    retention_bytes: int = 4096 * MIB
    max_catch_up_s: float = 300.0

    def __post_init__(self) -> None:
        for name, low, high in (
            ("partitions", 1, 4096),
            ("replicas", 1, 5),
            ("lease_s", 1, 600),
            ("retention_s", 60, 10**9),
            ("retention_bytes", MIB, 2**60),
            ("max_catch_up_s", 1, 10**9),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise ValueError(f"{name} must be from {low:,} to {high:,}")


class AlarmLogSettings(_Section, frozen=True, kw_only=True):
    retention_s: float = 30 * 86_400.0
    retention_bytes: int = 512 * MIB

    def __post_init__(self) -> None:
        for name, low in (("retention_s", 1), ("retention_bytes", 65_536)):
            if not low <= getattr(self, name) < 2**53:
                raise ValueError(f"{name} must be at least {low:,}")

    def within(self, room_bytes: int) -> "AlarmLogSettings":
        return replace(self, retention_bytes=min(self.retention_bytes, max(MIB, room_bytes)))


class Settings(_Section, frozen=True, kw_only=True):
    broker: BrokerUrl | None = None
    nats: NatsUrls | None = None
    workers: int = 1
    checkpoint_s: float = 10.0
    http: ListenAddress = ListenAddress("127.0.0.1", 9108)
    data_dir: Path | None = None
    prefix: str = "hrvstream"
    engine_id: str | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    web: WebSettings = field(default_factory=WebSettings)
    embedded: EmbeddedSettings = field(default_factory=EmbeddedSettings)
    cluster: ClusterSettings = field(default_factory=ClusterSettings)
    limits: Limits = field(default_factory=Limits)
    alarm_log: AlarmLogSettings = field(default_factory=AlarmLogSettings)
    monitor: MonitorSettings = field(default_factory=MonitorSettings)
    streams: dict[str, _Table] = {}
    feeds: tuple[FeedSettings, ...] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w-]+(/[\w-]+)*", self.prefix, re.ASCII):
            raise ValueError("prefix must be letters, digits, '_' or '-', with '/' between levels")
        if self.engine_id is not None and not re.fullmatch(r"[\w-]{1,64}", self.engine_id, re.ASCII):
            raise ValueError("engine_id must be 1 to 64 letters, digits, '_' or '-'")
        if not 1 <= self.workers <= 256:
            raise ValueError("workers must be from 1 to 256")
        if not 0.5 <= self.checkpoint_s <= 3600:
            raise ValueError("checkpoint_s must be from 0.5 to 3600")

    def monitor_for(self, stream: str, changes: _Table | None = None) -> MonitorSettings:
        """`[monitor]`, overridden by each matching `[streams.GLOB]`, `[streams.ID]` and `changes`."""
        matching = [key for key in self.streams if key != stream and fnmatchcase(stream, key)]
        matching += [stream] if stream in self.streams else []
        if not (matching or changes):
            return self.monitor
        table = as_given(self.monitor)
        for over in (*map(self.streams.__getitem__, matching), changes or {}):
            _merge(table, over)
        source = "" if changes else " with ".join(f'[streams."{key}"]' for key in matching)
        return convert(with_defaults(table), MonitorSettings, source)


def load_settings(config_path: Path | str | None = None, **flag_overrides: object) -> Settings:
    """Read and check all settings. A flag is `name=value`, or `table={name: value}`; None is not given."""
    config_path = config_path or os.environ.get(f"{ENV_PREFIX}CONFIG")
    table: _Table = {}
    origins: dict[str, str] = {}
    if config_path:
        table = read_toml(Path(config_path), "settings file")
        _anchor_paths(table, Path(config_path).parent)
    for variable, path, value in _variables():
        origins[".".join(path)] = variable
        for key in reversed(path):
            value = {key: value}
        _merge(table, value)
    flags = _without_none(flag_overrides)
    for name, value in flags.items():
        for key in [f"{name}.{inner}" for inner in value] if isinstance(value, dict) else [name]:
            origins[key] = f"--{key.rpartition('.')[2].replace('_', '-')}"
    _merge(table, flags)
    table["monitor"] = with_defaults(table.get("monitor", {}))
    settings = convert(table, Settings, str(config_path or "settings"), origins)
    for key in settings.streams:
        if not re.fullmatch(r"[\w*?\[\]!-]+", key, re.ASCII):
            raise InputError(f"[streams.{key!r}] is neither a stream id nor a glob", "bad_setting")
        settings.monitor_for(key)
    return settings


def read_text(path: Path, what: str) -> str:
    """A text file as editors save it, with or without a byte-order mark."""
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}", "bad_setting") from None
    except UnicodeDecodeError:
        raise InputError(f"the {what} {path} is not UTF-8 text", "bad_setting") from None


def read_toml(path: Path, what: str) -> _Table:
    try:
        return tomllib.loads(read_text(path, what))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}", "bad_setting") from None


def toml_value(value: object) -> str:
    """As it stands to the right of `=`. A table is inline, and leaves out what is None."""
    if isinstance(value, dict):
        pairs = (f"{key} = {toml_value(one)}" for key, one in value.items() if one is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, str):
        return (
            msgspec.json.encode(value.encode(errors="replace").decode()).decode().replace("\x7f", "\\u007f")
        )
    return repr(value).lower().removesuffix(".0")


def convert(table: _Table, kind: type[_T], source: str, origins: Mapping[str, str] | None = None) -> _T:
    """Build `kind`, or refuse with the key at fault and where it came from: `origins[key]`, or `source`."""
    try:
        return msgspec.convert(table, kind, strict=False, dec_hook=_parse)
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$")
        where = where.strip(".`")
        if unknown := re.search(r"unknown field `(.*)`", problem):
            known = {path[-1] for path in _leaves(kind)} | {path[0] for path in _leaves(kind)}
            close = difflib.get_close_matches(unknown[1], known - {unknown[1]}, n=1)
            problem = f"unknown setting {unknown[1]!r}" + (f"; is it {close[0]!r}?" if close else "")
        origins = origins or {}
        origin = origins.get(where) or origins.get(f"{where}.{problem.split()[0]}".lstrip("."), source)
        raise InputError(": ".join(filter(None, (origin, where, problem))), "bad_setting") from None


def _parse(kind: type, value: object) -> object:
    if isinstance(value, kind):
        return value
    if kind is ListenAddress:
        return ListenAddress.parse(str(value))
    if not isinstance(value, str):
        raise TypeError("Expected text in quotes")
    if kind is BrokerUrl:
        return BrokerUrl.parse(value)
    if kind is NatsUrls:
        return NatsUrls.parse(value)
    return Path(value).expanduser() if kind is Path else kind(value)


def _leaves(kind: type) -> Iterator[tuple[str, ...]]:
    info = type_info(kind)
    for member in info.fields if isinstance(info, StructType) else ():
        if isinstance(member.type, StructType):
            yield from ((member.encode_name, *rest) for rest in _leaves(member.type.cls))
        elif not member.name.startswith("_"):
            yield (member.encode_name,)


def _variables() -> Iterator[tuple[str, tuple[str, ...], Any]]:
    paths = {ENV_PREFIX + "_".join(path).upper(): path for path in _leaves(Settings)}
    for name, value in os.environ.items():
        if name in paths:
            if value:
                yield name, paths[name], value.replace(",", " ").split() if name in _LISTS else value
        # Kubernetes adds variables named after services, so only a near miss is worth a word.
        elif name.startswith(ENV_PREFIX) and (close := difflib.get_close_matches(name, paths, 1, 0.92)):
            _log.warning("%s is not a setting; is it %s?", name, close[0])


def _merge(base: _Table, over: _Table) -> None:
    if "password_file" in over and "password" not in over:
        base.pop("password", None)
    for key, value in over.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            _merge(base[key], value)
        else:
            base[key] = value


def _without_none(flags: Mapping[str, object]) -> _Table:
    given = {key: _without_none(value) if isinstance(value, dict) else value for key, value in flags.items()}
    return {key: value for key, value in given.items() if value is not None and value != {}}


def _anchor_paths(table: _Table, folder: Path) -> None:
    """Make the paths in a file relative to that file, so that it works from any directory."""
    for key, value in table.items():
        if isinstance(value, dict):
            _anchor_paths(value, folder)
        elif key.endswith(("_file", "_dir")) and isinstance(value, str):
            table[key] = str(folder / Path(value).expanduser())
