"""`whalewatch probe`."""

from typing import Annotated

from typer import Argument

from link_probe.design import ProbeDesign
from whalewatch.cli import options
from whalewatch.cli.probe_options import User, with_probe_flags


@with_probe_flags
def probe(
    interface: Annotated[
        str, Argument(metavar="IFACE", help="A network interface.", show_default=False)
    ],
    port: options.Port = 8001,
    host: options.Host = "127.0.0.1",
    token: options.Token = None,
    user: User = None,
    *,
    design: ProbeDesign,
) -> None:
    """Count a Linux interface's traffic in the kernel, and serve snapshots for `serve` to poll."""
    from link_probe.agent import create_app
    from whalewatch.processes.probing import attach
    from whalewatch.processes.serving import serve_app

    device = attach(interface, design, user, otherwise="nobody")
    serve_app(create_app(device, token or None), host, port, token)
