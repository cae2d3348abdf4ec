"""IBM's service on loopback, for the real Runtime client. Its jobs run on a sampler of the test's choice."""

import base64
import json
import math
import threading
import time
from collections import Counter
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from qiskit_hamlearn.simulators.twin.chunks import Chunks

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/test:test::"
OTHER_INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/test:other::"
NAMES = {INSTANCE: "test", OTHER_INSTANCE: "second-lab"}
HANG = "Never answer."
FAILURE = {"reason": "The fridge warmed up.", "reason_code": 9999}
TOO_LONG = {"reason": "Job ran too long.", "reason_code": 1305}


def environment(url):
    """Return the variables that keep every request of the client on the mock."""
    names = ("IAM_URL", "GLOBAL_SEARCH_URL", "GLOBAL_CATALOG_URL")
    return dict.fromkeys(names, url) | dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1")


def connect(url, instance=INSTANCE):
    """Return the mock's one backend, through the real client."""
    service = QiskitRuntimeService(
        channel="ibm_quantum_platform", token="dummy", instance=instance, url=url, url_resolver=lambda *_: url
    )
    return service.backends(include_mocks=True)[0]


@dataclass
class Job:
    id: str
    request: dict
    program: object
    instance: str
    status: str = "Queued"
    reason: dict | None = None
    result: str | None = None
    expired: bool = False

    @property
    def executions(self):
        return self.program.shots * sum(item.size() for item in self.program.items)

    @property
    def part(self):
        """The number of the run's job that this one was bought for."""
        return int(self.request["tags"][-1].rsplit("-", 1)[1])

    @property
    def rep_delay(self):
        return self.request["params"]["options"].get("rep_delay")

    def instructions(self):
        """Return the most that one qubit gets, counting 1 for each gate of each circuit."""
        counts = Counter()
        for item in self.program.items:
            for gate in item.circuit.data:
                places = [item.circuit.find_bit(qubit).index for qubit in gate.qubits]
                counts.update(dict.fromkeys(places, item.size() * (gate.name != "barrier")))
        return max(counts.values())

    def end(self, status, reason=None):
        self.status, self.reason = status, reason

    def describe(self):
        known = {name: self.request.get(name) for name in ("backend", "tags", "session_id", "private")}
        state = {"status": self.status, **(self.reason or {})}
        return {"id": self.id, "program": {"id": "executor"}, "state": state, **known}


class MockService(ThreadingHTTPServer):
    """A job runs when its status is asked for, unless `paused`.

    Attributes:
        fail: The numbers of the jobs that fail, in the order of their arrival.
        before: Called with the method and path of each request. It may return a status code or `HANG`,
            and the request then has no effect.
        after: Likewise once a request has had its effect, of which the client then hears nothing.
        allowance: The seconds of QPU time that the instances have, or None for no limit.
        resource_units: What the instances have left, if their allowance is not in seconds.
        lifetime: The most seconds that the plan gives a batch or a session.
        slowness: How much longer shots take than their repetition delays.
        max_instructions: What one qubit may get in a job.
        chunk_size: About how many circuits a chunk holds, unless the sampler runs in chunks of its own.
        strided: Whether a chunk is said to have taken every n-th row of a PUB, and not a block of rows.
    """

    def __init__(self, fake_backend, sampler):
        super().__init__(("127.0.0.1", 0), _Handler)
        folder = Path(fake_backend.dirname)
        self.configuration = json.loads((folder / fake_backend.conf_filename).read_text())
        self.properties = json.loads((folder / fake_backend.props_filename).read_text())
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.sampler, self.jobs, self.sessions = sampler, [], []
        self.paused, self.fail, self.after = False, set(), lambda method, path: None
        self.before = lambda method, path: None
        self.kind, self.allowance, self.consumed, self.max_instructions = "qpu", None, 0.0, None
        self.retry_after, self.closing = None, threading.Event()
        self.chunk_size, self.strided, self.clock = 100, False, 0.0
        self.resource_units, self.lifetime, self.slowness = None, 8 * 3600, 1.0
        self.lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def billed(self):
        """The shots of all jobs that ran, or still will."""
        return sum(job.executions for job in self.jobs if job.status != "Cancelled")

    @property
    def bought(self):
        """The run's job number behind each job that the service took."""
        return [job.part for job in self.jobs]

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """A killed client hangs up."""

    def answer(self, method, parts, query, body, instance):
        jobs = {job.id: job for job in self.jobs if job.instance == instance}
        match method, parts:
            case "POST", ["identity", "token"]:
                return _token()
            case "POST", ["v3", "resources", "search"]:
                same = {"service_plan_unique_id": "plan", "tags": [], "doc": {"extensions": {"any": 1}}}
                return {"items": [{"crn": crn, "name": name} | same for crn, name in NAMES.items()]}
            case "GET", ["instances", "usage"] if self.allowance is not None:
                return {
                    "usage_limit_seconds": self.allowance,
                    "usage_consumed_seconds": self.consumed,
                    "usage_limit_reached": self.consumed >= self.allowance,
                }
            case "GET", ["instances", "usage"] if self.resource_units is not None:
                return {"usage_limit_ru": 100, "usage_consumed_ru": 100 - self.resource_units}
            case "GET", ["plan"] | ["instances", "usage"]:
                return {}
            case "GET", ["backends"]:
                return {"devices": [{"name": self.configuration["backend_name"], "class": self.kind}]}
            case "GET", ["backends", _, "status"]:
                return {"state": True, "status": "active"}
            case "GET", ["backends", _, "configuration" | "properties" as name]:
                return getattr(self, name)
            case "POST", ["sessions"]:
                self.sessions.append(json.loads(body) | {"open": True})
                return {"id": str(len(self.sessions) - 1)}
            case "GET", ["sessions", number]:
                session = self.sessions[int(number)]
                lifetime = min(session.get("max_ttl") or math.inf, self.lifetime)
                return {"id": number, "max_ttl": lifetime, "started_at": session.get("started_at")}
            case "PATCH", ["sessions", number]:
                self.sessions[int(number)]["open"] = False
                return {}
            case "POST", ["jobs"]:
                return self.accept(json.loads(body), instance)
            case "GET", ["jobs"]:
                tags = set(query.get("tags", ()))
                found = [job.describe() for job in jobs.values() if tags <= set(job.request["tags"])]
                return {"jobs": found, "count": len(found)}
            case _, ["jobs", job_id, *action] if job_id in jobs:
                return self._about(jobs[job_id], action)
        return 404

    def accept(self, request, instance=INSTANCE):
        if "session_id" in request and not self.sessions[int(request["session_id"])]["open"]:
            return 409
        params = ParamsModel.model_validate(request["params"])
        program, _ = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"].decoder(params)
        self.jobs.append(Job(str(len(self.jobs)), request, program, instance))
        return {"id": self.jobs[-1].id, "backend": request["backend"]}

    def _about(self, job, action):
        if action == ["cancel"]:
            if job.status != "Queued":
                return 409
            job.end("Cancelled")
        elif action == ["metrics"]:
            return {"timestamps": {"finished": f"2026-03-01T12:00:{int(job.id) % 60:02}.25Z"}}
        elif action == ["results"]:
            if job.expired or not job.status.startswith("Completed"):
                return 404 if job.expired or job.status.startswith("Cancelled") else "No result."
            job.expired = bool(job.request.get("private"))
            return self._result(job)
        elif job.status == "Queued" and not self.paused:
            self._execute(job)
        return job.describe()

    def _execute(self, job):
        low, high = (1e-6 * end for end in self.configuration["rep_delay_range"])
        delay = self._delay(job)
        seconds = 2 + self.slowness * delay * job.executions
        left = min(job.request.get("cost", math.inf), (self.allowance or math.inf) - self.consumed)
        if not low <= delay <= high or (self.max_instructions and job.instructions() > self.max_instructions):
            return job.end("Failed", {"reason": "The job is not valid.", "reason_code": 1002})
        self.consumed += min(seconds, left)
        if seconds > left:
            return job.end("Cancelled", TOO_LONG)
        return job.end("Failed", FAILURE) if int(job.id) in self.fail else job.end("Completed")

    def _result(self, job):
        if job.result is None:
            pubs = [(item.circuit, item.circuit_arguments) for item in job.program.items]
            result = self.sampler.run(pubs, shots=job.program.shots).result()
            data = [
                {
                    "results": {
                        name: CompressedTensorModel.from_numpy(bits.to_bool_array(order="little"))
                        for name, bits in pub.data.items()
                    },
                    "metadata": {},
                }
                for pub in result
            ]
            sent = job.request["params"]["quantum_program"]
            echo = {name: sent[name] for name in ("passthrough_data", "semantic_role")}
            job.result = QuantumProgramResultModel(
                data=data, metadata={"chunk_timing": self._chunks(job, result)}, **echo
            ).model_dump_json()
        return job.result

    def _chunks(self, job, result):
        """Report the sampler's own chunks. One that has none has no drift either, so any order is true."""
        sizes = [item.size() for item in job.program.items]
        timing = result.metadata.get("executor")
        if timing is None:
            seconds = [np.full(size, job.program.shots * self._delay(job)) for size in sizes]
            timing = Chunks.cut(seconds, self.chunk_size).timing(self.clock)
            self.clock += 2 + sum(map(sum, seconds))
        taken, chunks = [0] * len(sizes), []
        for number, (start, stop, parts) in enumerate(timing.chunk_timing):
            chunks.append({"start": start, "stop": stop, "parts": []})
            for item, size in parts:
                rows = (taken[item], taken[item] + size, 1)
                if self.strided:
                    # A short sweep has a part in only some of the chunks.
                    own = [k for k, chunk in enumerate(timing.chunk_timing) if item in dict(chunk.parts)]
                    rows = (own.index(number), sizes[item], len(own))
                taken[item] += size
                place = {"idx_item": item, "permutation": [0], "element_range": rows}
                chunks[-1]["parts"].append(place | {"size": len(range(*rows))})
        return chunks

    def _delay(self, job):
        return job.rep_delay or 1e-6 * self.configuration["default_rep_delay"]


class _Handler(BaseHTTPRequestHandler):
    def _handle(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server, parts = self.server, url.path.split("/")[1:]
        with server.lock:
            if not (answer := server.before(self.command, url.path)):
                try:
                    instance = self.headers.get("Service-CRN")
                    answer = server.answer(self.command, parts, parse_qs(url.query), body, instance)
                except Exception as error:
                    return self.send_error(400, explain=repr(error))
                answer = server.after(self.command, url.path) or answer
        if answer is HANG:
            return server.closing.wait(60)
        text = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
        self.send_response(answer if isinstance(answer, int) else 200)
        if answer == 429 and server.retry_after:
            self.send_header("Retry-After", str(server.retry_after))
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    do_GET = do_POST = do_PATCH = _handle

    def log_message(self, *args):
        pass


def _token():
    now = int(time.time())
    parts = [{"alg": "none"}, {"iat": now, "exp": now + 3600}, "unsigned"]
    token = ".".join(
        base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts
    )
    return {"access_token": token, "expires_in": 3600, "expiration": now + 3600}
