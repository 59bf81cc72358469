"""``hgs password`` hashes a password, for a catalogue that is not public."""

import sys

import click

from hgs_gateway.config.conversion import key_path
from hgs_gateway.config.passwords import hash_password


@click.command()
@click.argument("user")
def password(user: str) -> None:
    """Print the line for a user to put under [users] in hgs.toml.

    It asks for the password, or reads one line from a pipe.
    """
    if ":" in user or not user:
        raise click.UsageError("A user's name cannot be empty or have a colon in it.")
    if sys.stdin.isatty():
        secret = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        secret = sys.stdin.readline().rstrip("\r\n")
    if not secret:
        raise click.UsageError("The password is empty.")
    toml_key = key_path("", user)
    click.echo(f'{toml_key} = "{hash_password(secret)}"')
