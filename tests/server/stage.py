"""A server and its sites in threads of this process, over real TLS on loopback."""

import threading

import numpy as np
from flwr.app import Message

from client.deployment.node.connection import Connection
from client.deployment.node.service import run_site
from server.deployment.operator import operator_client
from server.link.grid import DeskGrid
from server.link.service import serve
from server.quorum import Quorum, QuorumConsortium
from shared.calibration import count_minutes
from shared.detector import Architecture
from shared.messages import Describe, Holdings, Lesson, Parcel, Schedule, Train, Update
from shared.wire import pack
from tests.consortium import new_server, new_site, wait_for

WEIGHTS = {"layer": np.ones((2, 3), np.float32), "batches": np.array(7)}
ROUND = Parcel(
    Train(
        lesson=Lesson(architecture=Architecture(name="context")),
        schedule=Schedule(round=1, rounds=1, epochs=1, seed=0),
    ),
    WEIGHTS,
)


def update(weights=WEIGHTS, examples=60):
    nobody = count_minutes(np.empty(0), np.empty(0, bool), 0)
    return Parcel(Update.model_construct(examples=examples, loss=0.5, validation=nobody), weights)


class Puppet:
    """A site with an hour of data, whose training is whatever the test says."""

    def __init__(self, name):
        self.name, self.train = name, update

    def answer(self, request):
        if isinstance(request.body, Describe):
            return Parcel(
                Holdings(site=self.name, scored_people=1, paired_people=0, training_minutes=60, sensors=())
            )
        return self.train()


class Stage:
    def __init__(self, root, stack, names=("north", "south"), data=None):
        self.root, self.stack, self.told = root, stack, []
        self.server = new_server(root / "server")
        self.sites = {name: new_site(root / name, self.server, data=data) for name in names}
        self.exchange = stack.enter_context(serve(self.server))
        self.grid = DeskGrid(stack.enter_context(operator_client(self.server)))

    def connect(self, name):
        return self.stack.enter_context(Connection(self.sites[name]))

    def start(self, name, puppet=None):
        puppet, stop = puppet or Puppet(name), threading.Event()
        thread = threading.Thread(target=run_site, args=(self.sites[name], lambda: puppet, stop))
        thread.start()
        self.stack.callback(thread.join)
        self.stack.callback(stop.set)
        wait_for(lambda: name in self.exchange.online())
        return puppet

    def consortium(self, minimum, *, deadline_s=120, wait_s=120):
        quorum = Quorum(list(self.sites), minimum, wait_s, self.told.append, gather_s=0, retry_s=0.1)
        return QuorumConsortium(self.grid, quorum, deadline_s)

    def question(self, session):
        (asked,) = self.grid.push_messages([Message(pack(ROUND), session.node.node_id, "query")])
        return asked, session.receive()
