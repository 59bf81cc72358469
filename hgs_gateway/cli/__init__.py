"""The ``hgs`` command. Each verb is a module here, imported only when it is used."""

from importlib import import_module
from typing import Any

import click

from hgs_gateway.errors import HgsError, UnavailableError
from hgs_gateway.sources.signals import exit_on
from hgs_gateway.version import __version__

VERBS = ("serve", "init", "check", "index", "publish", "password", "search", "browse")


class _Verbs(click.Group):
    """It imports each verb on demand, and turns the failures that we expect into one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(VERBS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in VERBS:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        """Run a verb. A failure that we expect ends it with a message, and no traceback."""
        exit_on("SIGTERM", "SIGHUP")
        try:
            return super().invoke(ctx)
        except UnavailableError as error:
            raise click.ClickException(error.detail or str(error)) from None
        except HgsError as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("There is not enough memory for this source.") from None
        except BrokenPipeError:  # Click ends quietly on this, as after `| head`.
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{error.strerror or error}") from None


@click.group(
    cls=_Verbs,
    help="A read-only search gateway for Earth-observation catalogues. Try: hgs serve --demo",
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="hgs-gateway")
def main() -> None:
    """Run the verb that the command line names."""
