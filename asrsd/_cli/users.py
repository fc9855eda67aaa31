"""`asrsd user`: the console's named users. A running daemon follows each change at once."""

import sys
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out, print_json
from asrsd._console.users import (
    Role,
    User,
    editing,
    hash_password,
    read_users,
    user_name,
    users_path,
)
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import read_config

_ROLES = "A viewer looks, an operator also runs the floor, and an engineer also changes policies."
Name = Annotated[str, typer.Argument(help="What the user signs in with, and what the journal calls them.")]


def add(name: Name, role: Annotated[Role, typer.Option(help=_ROLES)], config: ConfigOption) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    name, path = user_name(name), users_path(read_config(config))
    _check_new(name, read_users(path))
    password_hash = hash_password(_ask_for_password())
    with editing(path) as users:
        _check_new(name, users)
        users[name] = User(role, password_hash)
    out.print(f"Added {name}, with the role {role}.")


def password(name: Name, config: ConfigOption) -> None:
    """Give a user a new password, which signs them out everywhere."""
    name, path = user_name(name), users_path(read_config(config))
    _known(name, read_users(path))
    password_hash = hash_password(_ask_for_password())
    with editing(path) as users:
        _known(name, users).password_hash = password_hash
    out.print(f"{name} has a new password.")


def role(name: Name, role: Annotated[Role, typer.Argument(help=_ROLES)], config: ConfigOption) -> None:
    """Give a user another role."""
    name = user_name(name)
    with editing(users_path(read_config(config))) as users:
        _known(name, users).role = role
    out.print(f"{name} now has the role {role}.")


def remove(name: Name, config: ConfigOption) -> None:
    """Remove a user, and sign them out. The journal keeps their name on the orders that they gave."""
    name = user_name(name)
    with editing(users_path(read_config(config))) as users:
        _known(name, users)
        del users[name]
    out.print(f"Removed {name}.")


def list_users(config: ConfigOption, json: JsonOption = False) -> None:
    """List the users and their roles."""
    users = sorted(read_users(users_path(read_config(config))).items())
    if json:
        print_json([{"name": name, "role": user.role} for name, user in users])
    else:
        lines = [f"{user.role:8}  {name}" for name, user in users]
        out.print("\n".join(lines) or "There are no users. Add one with asrsd user add.")


def _ask_for_password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    return sys.stdin.readline().rstrip("\r\n")


def _check_new(name: str, users: dict[str, User]) -> None:
    if name in users:
        raise InputError(f"there is a user {name} already; see asrsd user password and asrsd user role")


def _known(name: str, users: dict[str, User]) -> User:
    if name not in users:
        raise InputError(f"there is no user {name}; asrsd user list names them all")
    return users[name]
