"""IBM's service on loopback, for the real Runtime client. Its jobs run on a sampler of the test's choice."""

import base64
import json
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/test:test::"


def environment(url):
    """Return the variables that keep every request of the client on the mock."""
    names = ("IAM_URL", "GLOBAL_SEARCH_URL", "GLOBAL_CATALOG_URL")
    return dict.fromkeys(names, url) | dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1")


def connect(url):
    """Return the mock's one backend, through the real client."""
    service = QiskitRuntimeService(
        channel="ibm_quantum_platform", token="dummy", instance=INSTANCE, url=url, url_resolver=lambda *_: url
    )
    return service.backends(include_mocks=True)[0]


@dataclass
class Job:
    id: str
    request: dict
    program: object
    status: str = "Queued"
    result: str | None = None

    @property
    def executions(self):
        return self.program.shots * sum(item.size() for item in self.program.items)

    def describe(self):
        reason = {"reason": "The fridge warmed up.", "reason_code": 9999} if self.status == "Failed" else {}
        known = {name: self.request.get(name) for name in ("backend", "tags", "session_id")}
        return {
            "id": self.id,
            "program": {"id": "executor"},
            "state": {"status": self.status, **reason},
            **known,
        }


class MockService(ThreadingHTTPServer):
    """A job runs when its status is asked for, unless `paused`.

    Attributes:
        fail: The numbers of the jobs that fail, in the order of their arrival.
        after: Called with the method and path once a request has had its effect. It may return a
            status code, which then replaces the answer.
    """

    def __init__(self, fake_backend, sampler):
        super().__init__(("127.0.0.1", 0), _Handler)
        folder = Path(fake_backend.dirname)
        self.configuration = json.loads((folder / fake_backend.conf_filename).read_text())
        self.properties = json.loads((folder / fake_backend.props_filename).read_text())
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.sampler, self.jobs, self.sessions = sampler, [], []
        self.paused, self.fail, self.after = False, set(), lambda method, path: None
        self.kind = "qpu"
        self.lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def billed(self):
        """The shots of all jobs that ran, or still will."""
        return sum(job.executions for job in self.jobs if job.status != "Cancelled")

    def handle_error(self, request, client_address):
        """A killed client hangs up."""

    def answer(self, method, parts, query, body):
        match method, parts:
            case "POST", ["identity", "token"]:
                return _token()
            case "POST", ["v3", "resources", "search"]:
                item = {"crn": INSTANCE, "name": "test", "service_plan_unique_id": "plan", "tags": []}
                return {"items": [item | {"doc": {"extensions": {"any": 1}}}]}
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
            case "PATCH", ["sessions", number]:
                self.sessions[int(number)]["open"] = False
                return {}
            case "POST", ["jobs"]:
                return self._accept(json.loads(body))
            case "GET", ["jobs"]:
                found = [
                    job.describe() for job in self.jobs if set(query["tags"]) <= set(job.request["tags"])
                ]
                return {"jobs": found, "count": len(found)}
            case _, ["jobs", job_id, *action] if int(job_id) < len(self.jobs):
                return self._about(self.jobs[int(job_id)], action)
        return 404

    def _accept(self, request):
        if "session_id" in request and not self.sessions[int(request["session_id"])]["open"]:
            return 409
        params = ParamsModel.model_validate(request["params"])
        program, _ = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"].decoder(params)
        self.jobs.append(Job(str(len(self.jobs)), request, program))
        return {"id": self.jobs[-1].id, "backend": request["backend"]}

    def _about(self, job, action):
        if action == ["cancel"]:
            if job.status != "Queued":
                return 409
            job.status = "Cancelled"
        elif action == ["results"]:
            return self._result(job) if job.status == "Completed" else "No result."
        elif job.status == "Queued" and not self.paused:
            job.status = "Failed" if int(job.id) in self.fail else "Completed"
        return job.describe()

    def _result(self, job):
        if job.result is None:
            pubs = [(item.circuit, item.circuit_arguments) for item in job.program.items]
            data = [
                {
                    "results": {
                        name: CompressedTensorModel.from_numpy(bits.to_bool_array(order="little"))
                        for name, bits in pub.data.items()
                    },
                    "metadata": {},
                }
                for pub in self.sampler.run(pubs, shots=job.program.shots).result()
            ]
            sent = job.request["params"]["quantum_program"]
            echo = {name: sent[name] for name in ("passthrough_data", "semantic_role")}
            job.result = QuantumProgramResultModel(
                data=data, metadata={"chunk_timing": []}, **echo
            ).model_dump_json()
        return job.result


class _Handler(BaseHTTPRequestHandler):
    def _handle(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with self.server.lock:
            try:
                answer = self.server.answer(self.command, url.path.split("/")[1:], parse_qs(url.query), body)
            except Exception as error:
                return self.send_error(400, explain=repr(error))
            answer = self.server.after(self.command, url.path) or answer
        text = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
        self.send_response(answer if isinstance(answer, int) else 200)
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
