"""`fedapnea server`"""

import typer

from fedapnea.commands.server.administration import add_site, init, remove_site, renew, start, status
from fedapnea.commands.server.runs import evaluate, train
from fedapnea.help import Command
from fedapnea.service import quiet_flower

server = typer.Typer(
    no_args_is_help=True,
    callback=quiet_flower,
    help="Coordinate hospitals: enrol them, serve them, and train and test across them.",
    epilog="Example: fedapnea server init server --host apnea.example.org --port 9443",
)
for _command in (init, add_site, remove_site, renew, start, status, train, evaluate):
    server.command(cls=Command)(_command)
