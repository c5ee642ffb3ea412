"""Open the network connections that the flags of `sensor` and `gateway` describe."""

import argparse
import csv
import hashlib
import io
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from ewcg.cli.arguments import DEFAULT_TRANSPORT, PASSWORDS
from ewcg.errors import InputError
from ewcg.gateway.network import Network, Notices
from ewcg.hooks.plugin import title
from ewcg.hooks.registry import Registry
from ewcg.hooks.settings import flag_of
from ewcg.hooks.transports import Transport, TransportSetup
from ewcg.runtime.checks import short_list

_FIELDS = ("topic", "application", "user", "ca_file", "cert_file", "key_file", "client_id")


class Connector:
    """Opens the connections of one command. It checks the addresses before any codebook is read."""

    def __init__(
        self, args: argparse.Namespace, registry: Registry, notices: Notices, is_gateway: bool
    ) -> None:
        self._args, self._notices, self._registry = args, notices, registry
        self.plugin = cast(type[Transport], registry.get("transport", args.transport))
        self._options = {}
        for text in args.option:
            name, equals, value = text.removeprefix(f"{args.transport}.").partition("=")
            if not (equals and text.startswith(f"{args.transport}.")):
                raise InputError(f"write --option {args.transport}.OPTION=VALUE, not {text!r}")
            self._options[name] = value
        if args.max_age == 0:
            raise InputError("--max-age must be above zero. For no limit, give inf")
        if args.port is not None and not 1 <= args.port <= 223:
            raise InputError(f"--port must be from 1 to 223, not {args.port}")
        given = {name: getattr(args, name) for name in _FIELDS if getattr(args, name) is not None}
        for name in (*given, *["port"] * (args.port is not None)):
            if name not in self.plugin.reads and not (name == "topic" and is_gateway):
                notices.warn(f"{title(self.plugin)} has no use for {flag_of(name)}")
        self.setup = TransportSetup(args.broker, (), is_gateway, **given)
        if "password" in self.plugin.reads:
            self.setup = replace(self.setup, password=_password(args, ""))
        if is_gateway and args.client_id is None:  # The broker then ends a frozen predecessor.
            own = ascii((args.transport, args.application, self.setup.topic)).encode()
            self.setup = replace(
                self.setup, client_id=f"ewcg{hashlib.sha256(own).hexdigest()[:12]}"
            )
        if "broker" in self.plugin.needs:  # Such a transport connects only when it is polled.
            with warnings.catch_warnings(action="ignore"):
                Network(self._transport(), self.setup, notices).close()

    def open(self, devices: Sequence[str], **fields: Any) -> Network:
        """Return the connection for packets, given the names of this end's devices."""
        ids = tuple(devices)
        if self._args.devices is not None:
            ids = _ids(self._args.devices, devices, self._notices, self.setup.is_gateway)
        return Network(self._transport(), replace(self.setup, devices=ids, **fields), self._notices)

    def publisher(self, will: tuple[str, bytes], suffix: str) -> Network:
        """Return a connection for results alone, to the broker of --publish if there is one."""
        args, setup = self._args, self.setup
        transport = self._transport()
        if args.publish is not None:
            transport = self._registry.get("transport", DEFAULT_TRANSPORT)()  # type: ignore[assignment]
            login = {name: getattr(args, f"publish_{name}") for name in _FIELDS[2:6]}
            setup = replace(
                setup, address=args.publish, password=_password(args, "publish_"), **login
            )
        setup = replace(setup, will=will, client_id=f"{setup.client_id}{suffix}")
        return Network(transport, setup, self._notices)

    def _transport(self) -> Transport:
        return self.plugin(**self._options)


def _password(args: argparse.Namespace, prefix: str) -> str | None:
    """Return the password for the login flags that start with `prefix`, from a file or the
    environment.

    Raise `InputError` if those flags are inconsistent.
    """
    given = {name: getattr(args, prefix + name) for name in (*_FIELDS[2:6], "password_file")}
    password, origin = os.environ.get(PASSWORDS[prefix]), f"${PASSWORDS[prefix]} is set"
    if path := given["password_file"]:
        origin = f"{flag_of(prefix + 'password_file')} is given"
        try:
            password = Path(path).read_text("utf-8").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            # The name is left out, in case it is the password itself.
            reason = getattr(error, "strerror", "it is not UTF-8")
            raise InputError(f"{origin}, but that file cannot be read: {reason}") from None
    if password is not None and given["user"] is None:
        raise InputError(f"{origin}, so {flag_of(prefix + 'user')} is needed")
    if given["key_file"] and not given["cert_file"]:
        raise InputError(f"{flag_of(prefix + 'key_file')} needs {flag_of(prefix + 'cert_file')}")
    return password


def _ids(path: str, devices: Sequence[str], notices: Notices, is_all: bool) -> tuple[str, ...]:
    """Return the network's id of each device, from a table with the columns `id` and `device`.

    The cells are read as text, since an id such as 0012e45000000001 would pass for a number.
    """
    try:
        text = Path(path).read_text("utf-8-sig")
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        lines = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        header, *rows = [[cell.strip() for cell in line] for line in lines if any(line)] or [[]]
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    header = [name.lower() for name in header]
    if not {"id", "device"} <= set(header):
        raise InputError(f"{path} needs the columns id and device")
    ids: dict[str, str] = {}
    taken = set()
    for row in (dict(zip(header, cells, strict=False)) for cells in rows):
        own, name = row.get("id"), row.get("device")
        if not (own and name):
            raise InputError(f"{path} has a row with no id or no device")
        if name in ids or own in taken:
            raise InputError(f"{path} has {name if name in ids else own!r} twice")
        ids[name] = own
        taken.add(own)
    if lacking := [name for name in devices if name not in ids]:
        raise InputError(f"{path} has no id for {short_list(lacking)}")
    if is_all and (others := sorted(ids.keys() - set(devices))):
        notices.warn(f"{path} names devices that the codebook lacks: {short_list(others)}")
    return tuple(ids[name] for name in devices)
