"""Give a daemon the first part of the released strain, and note all that it shows."""

import json

import zmq

from chirpsieve.messaging import wire
from chirpsieve.messaging.sockets import SocketContext
from tests.compatibility import surface
from tests.compatibility.release import STOPPED_S, seconds_of_strain
from tests.helpers.processes import PATIENCE_S

ROUTES = ("/", "/page.css", "/page.js", "/healthz", "/metrics", "/status.json")
REQUESTS = (("status", {}), ("history", {"since": 1, "limit": 1}), ("history", {"since": -1}))
PATIENT = {zmq.RCVTIMEO: 1000 * PATIENCE_S}


def observe(rig):
    """Return the running daemon's messages as frames, and a description of its web routes."""
    context = rig.enter_context(SocketContext())
    listener = context.connect(zmq.SUB, rig.output, PATIENT)
    listener.subscribe("")
    listener.recv_multipart()  # the greeting shows that the subscription has arrived
    feeder, chunks = rig.feeder(), seconds_of_strain()[:STOPPED_S]
    for chunk in chunks:
        feeder.send(chunk)
    messages = []
    while True:
        frames = listener.recv_multipart()
        topic, body = wire.decode_nested(frames)
        if topic.startswith("event."):
            messages.append(frames)
        elif body.get("data_end_ns") == chunks[-1].end_ns:
            messages.append(frames)
            break
    asker = context.connect(zmq.REQ, rig.history, PATIENT)
    for request in REQUESTS:
        asker.send_multipart(wire.encode(*request))
        messages.append(asker.recv_multipart())
    pages = {route: rig.get(route) for route in ROUTES}
    return messages, {
        "codes": {route: code for route, (code, _) in pages.items()},
        "/healthz": surface.shape(json.loads(pages["/healthz"][1])),
        "/status.json": surface.shape(json.loads(pages["/status.json"][1])),
        "/metrics": surface.metrics(pages["/metrics"][1]),
    }
