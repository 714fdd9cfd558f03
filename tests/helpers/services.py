"""A Kafka broker and a stand-in for GraceDB, both on loopback."""

import email
import json
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources

import jsonschema

from tests.helpers.processes import wait_for

# librdkafka has a broker for tests, which lives as long as the client that asks for it.
_BROKER = """
import sys, confluent_kafka
host = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
for topic in sys.argv[1:]:
    [broker] = host.list_topics(topic, timeout=60).brokers.values()
print(broker.port, flush=True)
sys.stdin.read()
"""


def validate(alert):
    schema = resources.files("igwn_gwalert_schema") / "igwn.alerts.Alert.schema.json"
    jsonschema.validate(alert, json.loads(schema.read_text()))


class Broker(ExitStack):
    def __init__(self, *topics):
        super().__init__()
        command, pipe = [sys.executable, "-c", _BROKER, *topics], subprocess.PIPE
        self._process = self.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe))
        self.callback(self._process.kill)
        self._port = int(self._process.stdout.readline())

    def url(self, topic):
        return f"kafka://127.0.0.1:{self._port}/{topic}"

    @contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def listen(self, topic):
        """Return a list to which hop-client adds each alert, with the time of its `arrival`."""
        from hop import Stream
        from hop.io import StartPosition

        stream, alerts = Stream(auth=False, start_at=StartPosition.EARLIEST), []
        consumer = stream.open(self.url(topic), "r", group_id=f"{topic}-{time.time_ns()}")

        def read():
            for message in consumer.read(batch_size=1):  # a batch would wait a second to fill
                content = (
                    message.content[0] if isinstance(message.content, list) else message.content
                )
                alerts.append(content | {"arrival": time.monotonic()})

        (thread := threading.Thread(target=read, daemon=True)).start()
        self.callback(lambda: (consumer.stop(), thread.join(30), consumer.close()))
        return alerts


def file_names(alerts):
    return [alert["urls"]["chirpsieve"] for alert in alerts]


def wait_for_all(alerts, folder):
    wait_for(lambda: set(file_names(alerts)) >= {path.name for path in folder.glob("*.alert.json")})


class GraceDb(ExitStack):
    """It keeps the `events` and `logs` that are posted, but fails the next `refusals` logs."""

    def __init__(self, pipelines=("chirpsieve",)):
        super().__init__()
        self.events, self.logs, self.refusals = [], [], 0
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.reply(200, site._root(pipelines))

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
                self.reply(*site._post(self.path, email.message_from_bytes(head + body)))

            def reply(self, status, content):
                self.send_response(status)
                self.send_header("Content-Type", "application/json")
                self.end_headers()
                self.wfile.write(json.dumps(content).encode())

            def log_message(self, *_):
                pass

        server = self.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.callback(server.shutdown)
        self.url = f"http://127.0.0.1:{server.server_port}/api/"

    def _root(self, pipelines):
        return {
            "links": {"events": f"{self.url}events/"},
            "templates": {"event-log-template": f"{self.url}events/{{graceid}}/log/"},
            "groups": ["CBC"],
            "pipelines": pipelines,
            "searches": ["AllSky"],
            "labels": ["INJ", "PASTRO_READY"],
        }

    def _post(self, path, form):
        fields = {
            part.get_param("name", header="Content-Disposition"): part.get_payload(decode=True)
            for part in form.get_payload()
        }
        if path == "/api/events/":
            self.events.append(fields)
            return 201, {"graceid": f"G{len(self.events)}"}
        if self.refusals:
            self.refusals -= 1
            return 503, {"detail": "busy"}
        self.logs.append((path.split("/")[3], fields))
        return 201, {}
