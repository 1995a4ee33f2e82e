"""A server and its sites in threads of this process, over real TLS on loopback."""

import threading
from dataclasses import replace

import numpy as np
from flwr.app import Message

from fedapnea.client.node.transport.connection import Connection
from fedapnea.client.node.transport.service import run_site
from fedapnea.server.deployment.operator import operator_client
from fedapnea.server.rounds.quorum import Quorum, QuorumConsortium
from fedapnea.server.runs.run_folder import open_run
from fedapnea.server.runs.trainer import train
from fedapnea.server.transport.grid import AdminGrid
from fedapnea.server.transport.service import serve
from fedapnea.shared.core.progress import no_progress
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.protocol.messages import (
    Comparison,
    CountRules,
    DatasetSummary,
    Describe,
    Evaluate,
    EvaluationCounts,
    ModelSaved,
    Payload,
    RuleCounts,
    SaveModel,
    Schedule,
    TaskConfig,
    Train,
    Update,
)
from fedapnea.shared.protocol.rules import count_shape
from fedapnea.shared.protocol.serialization import pack
from fedapnea.shared.training.calibration import count_minutes, no_counts
from tests.consortium import new_server, new_site, wait_for

WEIGHTS = {"layer": np.ones((2, 3), np.float32), "batches": np.array(7)}
ROUND = Payload(
    Train(
        task_config=TaskConfig(architecture=Architecture(name="context")),
        schedule=Schedule(round=1, rounds=1, epochs=1, seed=0),
    ),
    WEIGHTS,
)


def update(weights=WEIGHTS, examples=60):
    nobody = count_minutes(np.empty(0), np.empty(0, bool), 0)
    return Payload(Update.model_construct(examples=examples, loss=0.5, validation=nobody), weights)


class Puppet:
    """A site with an hour of data, whose training is whatever the test says."""

    def __init__(self, name):
        self.name, self.train = name, update

    def answer(self, request):
        if isinstance(request.body, Describe):
            return Payload(
                DatasetSummary(
                    site=self.name, scored_people=1, paired_people=0, training_minutes=60, sensors=()
                )
            )
        return self.train()


class IdleSite:
    """Answers a whole run with no recordings: each round adds `step` to every weight."""

    def __init__(self, name, *, scored=1, paired=0, step=1e-5):
        self.step, self.saved, self.ahi = step, [], {}
        self.summary = DatasetSummary(
            site=name, scored_people=scored, paired_people=paired, training_minutes=60, sensors=()
        )

    def answer(self, request):
        match request.body:
            case Describe():
                return Payload(self.summary)
            case CountRules(stage=stage):
                return Payload(
                    RuleCounts(shape=count_shape(stage), counts=np.zeros(count_shape(stage)).ravel())
                )
            case Train():
                return update(
                    {name: np.asarray(own + self.step, own.dtype) for name, own in request.weights.items()}
                )
            case Evaluate():
                return Payload(EvaluationCounts(training=no_counts(), validation=no_counts()))
            case SaveModel():
                self.saved.append(request.body)
                return Payload(ModelSaved())
        return Payload(Comparison(outcomes=(), simulated=True, ahi=self.ahi))


class Stage:
    def __init__(self, root, stack, names=("north", "south"), data=None, **settings):
        self.root, self.stack, self.told, self.stops = root, stack, [], {}
        self.server = new_server(root / "server")
        self.server = replace(self.server, settings=self.server.settings.model_copy(update=settings))
        self.sites = {name: new_site(root / name, self.server, data=data) for name in names}
        self.broker = stack.enter_context(serve(self.server))
        self.grid = AdminGrid(stack.enter_context(operator_client(self.server)))

    def connect(self, name):
        return self.stack.enter_context(Connection(self.sites[name]))

    def start(self, name, puppet=None):
        puppet, stop = puppet or Puppet(name), threading.Event()
        thread = threading.Thread(target=run_site, args=(self.sites[name], lambda: puppet, stop))
        thread.start()
        self.stack.callback(thread.join)
        self.stack.callback(stop.set)
        self.stops[name] = stop, thread
        wait_for(lambda: name in self.broker.online())
        return puppet

    def stop(self, name):
        stop, thread = self.stops[name]
        stop.set()
        thread.join()
        wait_for(lambda: name not in self.broker.online())

    def train(self, out="run", progress=no_progress, init=(), tensorboard=None, **flags):
        """Start the run, or go on with it."""
        run = open_run(self.server, self.root / out, flags, resume=True, force=False, init=init)
        return train(run, progress, tensorboard)

    def consortium(self, minimum, *, deadline_s=120, wait_s=120):
        quorum = Quorum(list(self.sites), minimum, wait_s, self.told.append, gather_s=0, retry_s=0.1)
        return QuorumConsortium(self.grid, quorum, deadline_s)

    def question(self, session):
        (asked,) = self.grid.push_messages([Message(pack(ROUND), session.node_id, "query")])
        return asked, session.receive()
