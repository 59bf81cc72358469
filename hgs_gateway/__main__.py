"""``python -m hgs_gateway`` is the ``hgs`` command."""

from hgs_gateway.cli import main

if __name__ == "__main__":
    main(prog_name="hgs")
