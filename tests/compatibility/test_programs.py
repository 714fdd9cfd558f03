"""A program that was written against the release keeps working."""

import json
import pkgutil
import subprocess
import sys

import msgpack
import pytest
import zmq

import chirpsieve
from chirpsieve.messaging import wire
from chirpsieve.messaging.sockets import SocketContext
from tests.compatibility import surface
from tests.compatibility.compare import losses, recorded
from tests.compatibility.observe import observe
from tests.compatibility.release import FILES, STOPPED_S, STRAIN, seconds_of_strain
from tests.helpers.processes import take, wait_for
from tests.helpers.strain import write

PYTHON, COMMANDS = recorded("python.json"), recorded("commands.json")


# Three seconds called a daemon dead that was encrypted and half a second away.
CORRECTED = {("status", "--timeout"): "6.0"}


def frames(name):
    return msgpack.unpackb((FILES / name).read_bytes())


def assert_takes_the_same_calls(old, new):
    positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert [p[:2] for p in new[: len(positional)]] == [p[:2] for p in positional]
    defaults = {name: default for name, _, default in new}
    for name, _, default in old:
        assert name in defaults
        assert default in (None, defaults.pop(name)), f"the default of {name} has changed"
    required = [n for n, kind, d in new if n in defaults and d is None and "VAR" not in kind]
    assert required == []


def test_the_exported_names():
    assert set(recorded("exports.json")) <= set(chirpsieve.__all__)


@pytest.mark.parametrize("path", PYTHON)
def test_each_function_and_class_at_its_released_path(path):
    module, _, name = path.rpartition(".")
    item = pkgutil.resolve_name(f"{module}:{name}")
    assert getattr(chirpsieve, name, item) is item
    old, new = PYTHON[path], surface.describe(item)
    if "parameters" in old:
        assert_takes_the_same_calls(old["parameters"], new["parameters"])
        return
    assert set(old["bases"]) <= set(new["bases"])
    assert set(old["fields"]) <= set(new["fields"])
    for member, parameters in old["members"].items():
        assert (parameters is None) == (new["members"][member] is None)
        if parameters:
            assert_takes_the_same_calls(parameters, new["members"][member])


def test_the_attributes_that_constructors_set(rig):
    thresholds = chirpsieve.Thresholds.packaged()
    pipeline = chirpsieve.Pipeline("H1", [chirpsieve.Template(30, 30)], thresholds)
    assert (pipeline.ifo, pipeline.data_end_ns) == ("H1", None)
    assert (pipeline.counters["chunks_stray"], pipeline.seconds["received"]) == (0, 0)
    assert rig.subscribe().status is None


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_and_its_flags(command):
    options = surface.options(command)
    for name, old in COMMANDS[command].items():
        new = options.pop(name)
        assert new["default"] == CORRECTED.get((command, name), old["default"]), name
        assert new["nargs"] == old["nargs"] or (old["nargs"], new["nargs"]) == ("+", "*"), name
        assert new["required"] <= old["required"], name
        assert not new["choices"] or set(new["choices"]) >= set(old["choices"] or [None]), name
    assert [name for name, added in options.items() if added["required"]] == []


def test_the_daemons_messages_metrics_and_routes(rig):
    def shapes(messages):
        return {topic: surface.shape(msgpack.unpackb(body)) for topic, body in messages}

    rig.start()
    messages, web = observe(rig)
    assert losses(shapes(frames("daemon.msgpack")), shapes(messages)) == []
    assert losses(recorded("web.json"), web) == []
    assert {msgpack.unpackb(body)["v"] for _, body in messages} == {1}


def test_the_daemon_takes_released_strain_messages(rig):
    subscription, daemon = rig.subscribe(until_end=True), rig.start()
    wait_for(lambda: subscription.poll(0.05) or subscription.status)
    feed = rig.enter_context(SocketContext()).bind(zmq.PUSH, rig.input, {})
    for message in frames("feed.msgpack"):
        feed.send_multipart(message)
    assert (list(subscription), daemon.wait(60)) == ([], 0)
    assert subscription.status["seconds"]["received"] == 1


def test_a_subscriber_takes_released_events(rig):
    publisher = rig.enter_context(SocketContext()).bind(zmq.XPUB, rig.output, {})
    subscription = rig.subscribe(since=0)
    topics = set()
    while not topics >= {b"\x01event.", b"\x01status."}:
        topics.add(publisher.recv())
    published = [message for message in frames("daemon.msgpack") if b"." in message[0]]
    for message in published:
        publisher.send_multipart(message)
    *events, status = (msgpack.unpackb(body) for _, body in published)
    assert losses(events, [event.to_dict() for event in take(subscription, 3)]) == []
    wait_for(lambda: subscription.poll(0.05) or subscription.status == status)


def test_the_released_subscriber_follows_the_daemon(rig, released):
    where = subprocess.check_output(
        [sys.executable, "-c", "import chirpsieve; print(chirpsieve.__file__)"], env=released
    )
    assert where.decode().startswith(released["PYTHONPATH"])
    rig.start()
    feeder, chunks = rig.feeder(), seconds_of_strain()
    for chunk in chunks[:STOPPED_S]:
        feeder.send(chunk)
    rig.wait_for_data(chunks[STOPPED_S - 1].end_ns)
    options = {"env": released, "stdout": subprocess.PIPE, "text": True}
    reader = rig.spawn("subscribe", rig.output, "--since", 0, "--until-end", "--json", **options)
    lines = [reader.stdout.readline() for _ in range(3)]  # from the history
    assert rig.spawn("status", rig.output, **options).wait(60) == 0
    for message in (*chunks[STOPPED_S:], wire.End("H1")):
        feeder.send(message)
    lines += reader.stdout
    assert reader.wait(60) == 0
    assert [json.loads(line)["seq"] for line in lines] == [1, 2, 3, 4]
    assert losses([json.loads(line) for line in lines], rig.journalled()) == []


def test_the_released_feed_serves_the_daemon(rig, released, tmp_path):
    subscription, _ = rig.subscribe(since=0), rig.start()
    options = "--endpoint", rig.input, "--socket", "push", "--speed", 0, "--no-end"
    feed = rig.spawn("feed", write(tmp_path / "strain.hdf5", STRAIN), *options, env=released)
    assert [event.accepted for event in take(subscription, 4)] == [True, False, True, True]
    assert feed.wait(60) == 0
