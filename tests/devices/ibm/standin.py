"""A stand-in for IBM's service on loopback. It runs the circuits that it is sent."""

import json
import math
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cache, cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from urllib.parse import parse_qs, urlsplit

import jwt
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel
from qiskit_ibm_runtime import fake_provider

from tests.devices.ibm import qpu

TOKEN = "made-up-api-key-0123456789"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/0000:1111::"
PAID_INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/0000:2222::"
#: The client takes a URL with this word in it as it stands, and derives no host of IBM's from it.
API = "/experimental"
DROP = "drop"
_SNAPSHOTS = {"ibm_fez": "FakeFez", "ibm_manila": "FakeManilaV2"}
#: Job n runs from n hours after this, for ten seconds. Its circuits take the middle two.
EPOCH = datetime(2026, 1, 1)


@dataclass
class Fault:
    """What goes wrong with one request.

    `reply` is an HTTP status or `DROP`, sent in place of the answer. With `served`, the request
    takes effect first. `then` is called before the reply goes out.
    """

    method: str
    path: str
    reply: int | str | None = None
    served: bool = False
    then: object = None
    skip: int = 0
    times: int = 1
    text: str = "Something went wrong."
    retry_after: str | None = None


@dataclass
class Job:
    """A job that the service accepted. `fate` is how it ends."""

    id: str
    request: dict
    fate: str
    instance: str
    created: float = field(default_factory=time.monotonic)
    seconds: int = 0
    states: deque = field(default_factory=lambda: deque(["Queued", "Running"]))

    def clock(self, seconds):
        return (EPOCH + timedelta(hours=int(self.id[3:]), seconds=seconds)).isoformat()

    @cached_property
    def program(self):
        return ParamsModel.model_validate(self.request["params"]).quantum_program

    @cached_property
    def circuits(self):
        return self.program.circuits.to_python()

    @property
    def pubs(self):
        angles = (item.circuit_arguments.to_numpy() for item in self.program.items)
        return zip(self.circuits, angles, strict=True)


ENDINGS = {
    "done": {"status": "Completed"},
    "empty": {"status": "Completed"},
    "short": {"status": "Completed"},
    "failed": {"status": "Failed", "reason": "Control system fault", "reason_code": 9999},
    "cancelled": {"status": "Cancelled", "reason": "Cancelled by an administrator"},
    "too long": {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305},
}


class StandIn:
    """The service's state, which tests read and set."""

    def __init__(self):
        self.jobs = []
        self.fates = deque()
        self.faults = []
        self.sessions = {}
        self.devices = {
            "ibm_fez": {"online": True, "queue": 40},
            "ibm_manila": {"online": True, "queue": 7},
            "ibm_sherbrooke": {"online": True, "queue": 90},
        }
        self.usage = {"usage_consumed_seconds": 0, "usage_limit_seconds": 600}
        self.instances = {INSTANCE: ("lab", "open")}
        #: Each job's bill. With None it is metered: 2 s, and `markup` times the time of its shots.
        self.seconds_per_job = 3
        self.markup = 1.0
        self.session_seconds_per_job = 10
        #: The fields in which a settled bill gives seconds: "charge", "details" and "execution".
        self.bill_fields = {"charge", "details", "execution"}
        self.timing_fields = {"spans", "timestamps"}
        #: At most five submissions are taken within this many seconds.
        self.rate_window = 0.0
        self.turned_away = 0
        self.hold_queue = False
        self.search_lags = False
        self.accounting_lags = False
        self.bearer = jwt.encode(
            {"iat": int(time.time()), "exp": int(time.time()) + 3600}, "k" * 32, algorithm="HS256"
        )
        self._lock = threading.Lock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.standin = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def inject(self, method, path, reply=None, **options):
        """Spoil the next request whose path ends in `path`."""
        self.faults.append(Fault(method, path, reply, **options))

    def respond(self, method, path, query, body, headers):
        with self._lock:
            fault = self._fault_for(method, path)
            if fault is None or fault.served or fault.reply is None:
                answer = self._route(method, path, query, body, headers)
        if fault and fault.then:
            fault.then()
        if fault and fault.reply:
            return (
                fault.reply,
                {"errors": [{"code": 1000, "message": fault.text}]},
                fault.retry_after,
            )
        return answer

    def _fault_for(self, method, path):
        for fault in self.faults:
            if fault.times and fault.method == method and path.endswith(fault.path):
                if fault.skip:
                    fault.skip -= 1
                    continue
                fault.times -= 1
                return fault
        return None

    def _route(self, method, path, query, body, headers):
        if path == "/identity/token":
            if parse_qs(body)["apikey"] != [TOKEN]:
                return 400, {"errorMessage": "Provided API key could not be found."}
            return 200, {"access_token": self.bearer}
        if headers.get("Authorization") != f"Bearer {self.bearer}":
            return 401, {"errors": [{"message": "Not authorized."}]}
        instance = headers.get("Service-CRN")
        jobs = [job for job in self.jobs if job.instance == instance]
        match method, path.removeprefix(API).strip("/").split("/"):
            case "POST", ["search", *_]:
                extras = {"tags": [], "doc": {"extensions": {"any": 1}}}
                items = [
                    {"crn": crn, "name": name, "service_plan_unique_id": plan, **extras}
                    for crn, (name, plan) in self.instances.items()
                ]
                return 200, {"items": items}
            case "GET", ["catalog", plan]:
                return 200, {
                    "overview_ui": {"en": {"display_name": plan}},
                    "metadata": {"pricing": {"type": "free" if plan == "open" else "paid"}},
                }
            case "GET", ["instances", "usage"]:
                return 200, self.usage
            case "GET", ["backends"]:
                return 200, {"devices": [self._listing(name) for name in self.devices]}
            case "GET", ["backends", name, part]:
                return 200, self._device(name, part)
            case "POST", ["jobs"]:
                return self._accept(json.loads(body), instance)
            case "GET", ["jobs"]:
                found = [job for job in jobs if set(query["tags"]) <= set(job.request["tags"])]
                found = [] if self.search_lags else found
                return 200, {"jobs": [self._summary(job) for job in found], "count": len(found)}
            case "GET", ["jobs", job_id, *part] if any(job.id == job_id for job in jobs):
                return 200, self._job(next(job for job in self.jobs if job.id == job_id), *part)
            case "POST", ["sessions"]:
                return self._open_session(json.loads(body))
            case "GET" | "PATCH", ["sessions", session_id]:
                return 200, self._session(session_id, json.loads(body or "{}"))
        return 404, {"errors": [{"message": f"No such thing: {path}"}]}

    def _listing(self, name):
        device = self.devices[name]
        return {
            "name": name,
            "status": {"name": "online" if device["online"] else "offline"},
            "qubits": _count_qubits(name),
            "queue_length": device["queue"],
        }

    def _device(self, name, part):
        device = self.devices[name]
        if part == "status":
            status = device.get("status", "active") if device["online"] else "offline"
            return {"state": device["online"], "status": status, "length_queue": device["queue"]}
        data = _read_snapshot(name, part)
        if device.get("fractional"):
            _add_rx(data)
        if part == "properties":
            now = datetime.now(UTC)
            data["last_update_date"] = now.isoformat()
            for entry in (entry for qubit in data["qubits"] for entry in qubit):
                age = device.get("days_old", 0) * (entry["name"] in ("T1", "T2"))
                entry["date"] = (now - timedelta(days=age)).isoformat()
            for qubit, name in device.get("values", {}):
                found = next(entry for entry in data["qubits"][qubit] if entry["name"] == name)
                found["value"] = device["values"][qubit, name]
            for qubit in device.get("blank", ()):
                data["qubits"][qubit] = []
            for qubit in device.get("faulty", ()):
                date = data["last_update_date"]
                data["qubits"][qubit].append(
                    {"name": "operational", "value": 0, "unit": "", "date": date}
                )
        return data

    def _accept(self, request, instance):
        session = request.get("session_id")
        if session and not self.sessions[session]["accepting_jobs"]:
            return 400, {"errors": [{"code": 1217, "message": "Session has been closed."}]}
        if len(self.jobs) >= 5 and time.monotonic() - self.jobs[-5].created < self.rate_window:
            self.turned_away += 1
            return 429, {"errors": [{"message": "Five submissions a minute at the most."}]}
        fate = self.fates.popleft() if self.fates else "done"
        job = Job(f"job{len(self.jobs) + 1}", request, fate, instance)
        if self.seconds_per_job is None:
            job.seconds = math.ceil(2 + self.markup * self._time_shots(job))
            if job.seconds > request["cost"]:
                job.fate, job.seconds = "too long", request["cost"]
        self.jobs.append(job)
        return 200, {"id": job.id, "backend": request["backend"]}

    def _time_shots(self, job):
        name = job.request["backend"]
        usual = self._device(name, "configuration")["default_rep_delay"] * 1e-6
        delay = job.request["params"]["options"]["rep_delay"] or usual
        target = _load_target(name)
        return job.program.shots * sum(
            math.prod(angles.shape[:-1]) * (delay + circuit.estimate_duration(target))
            for circuit, angles in job.pubs
        )

    def _summary(self, job):
        return {
            "id": job.id,
            "backend": job.request["backend"],
            "program": {"id": job.request["program_id"]},
            "tags": job.request["tags"],
            "session_id": job.request.get("session_id"),
            "created": "2026-01-01T00:00:00Z",
            "state": {"status": job.states[0]} if job.states else ENDINGS[job.fate],
        }

    def _job(self, job, part=None):
        if part == "metrics":
            if self.accounting_lags or job.states:
                return {"usage": {"status": "pending", "qpu_charge_time_seconds": 0}}
            seconds = 0 if job.fate == "cancelled" else job.seconds or self.seconds_per_job
            metrics = {"usage": {"status": "complete", **self._usage(seconds)}}
            if "execution" in self.bill_fields:
                metrics["circuits_execution_time_ns"] = max(0, seconds - 2) * 10**9
            if "timestamps" in self.timing_fields:
                times = {"created": -600, "running": 0, "finished": 10}
                metrics["timestamps"] = {name: job.clock(t) + "Z" for name, t in times.items()}
            return metrics
        if part == "results":
            return (
                _results(job, "spans" in self.timing_fields)
                if job.fate in ("done", "short")
                else ""
            )
        summary = self._summary(job)
        if job.states and not self.hold_queue:
            job.states.popleft()
        return summary

    def _usage(self, seconds):
        usage = {"value": seconds / 37, "unit": "resource_units"}
        if "details" in self.bill_fields:
            usage["details"] = [usage | {"metric": {"id": "qpu", "value": seconds}}]
        return usage | (
            {"qpu_charge_time_seconds": seconds} if "charge" in self.bill_fields else {}
        )

    def _open_session(self, request):
        if request["mode"] == "dedicated" and self.instances[request["instance"]][1] == "open":
            return 400, {"errors": [{"code": 1352, "message": "No sessions on the open plan."}]}
        session_id = f"session{len(self.sessions) + 1}"
        self.sessions[session_id] = request | {"accepting_jobs": True}
        return 200, {"id": session_id}

    def _session(self, session_id, changes):
        session = self.sessions[session_id]
        session.update(changes)
        jobs = sum(job.request.get("session_id") == session_id for job in self.jobs)
        seconds = jobs * self.session_seconds_per_job
        usage = self._usage(seconds)
        return session | {
            "id": session_id,
            "backend_name": session["backend"],
            "state": "active" if session["accepting_jobs"] else "closed",
            "elapsed_time": usage.pop("qpu_charge_time_seconds", None),
            "usage": usage,
        }


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        url = urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        status, answer, *retry_after = self.server.standin.respond(
            self.command, url.path, parse_qs(url.query), body, self.headers
        )
        if status == DROP:
            return
        data = (answer if isinstance(answer, str) else json.dumps(answer)).encode()
        try:
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            if any(retry_after):
                self.send_header("Retry-After", *retry_after)
            self.end_headers()
            self.wfile.write(data)
        except ConnectionError:
            pass  # The test has killed the client.

    do_GET = do_POST = do_PATCH = _serve

    def log_message(self, *args):
        pass


def _read_snapshot(name, part):
    city = name.removeprefix("ibm_")
    prefix = {"configuration": "conf", "properties": "props"}[part]
    source = files("qiskit_ibm_runtime.fake_provider.backends") / city / f"{prefix}_{city}.json"
    return json.loads(source.read_text()) | {"backend_name": name}


@cache
def _count_qubits(name):
    return _read_snapshot(name, "configuration")["n_qubits"]


@cache
def _load_target(name):
    return getattr(fake_provider, _SNAPSHOTS[name])().target


def _add_rx(data):
    """Offer `rx` wherever a configuration or a table of properties has `sx`."""
    for key in ("basis_gates", "supported_instructions"):
        if key in data:
            data[key].append("rx")
    for gate in list(data["gates"]):
        if gate.get("gate") == "sx":
            data["gates"].append(gate | {"gate": "rx", "name": f"rx{gate['qubits'][0]}"})
        elif gate["name"] == "sx":
            data["gates"].append(gate | {"name": "rx", "parameters": ["theta"]})


def _results(job, with_spans):
    """Run a job. The same circuits give the same shots, so that runs can be compared."""
    program, items = job.program, []
    for circuit, angles in job.pubs:
        bits = qpu.sample(circuit, angles, program.shots, seed=len(items))
        registers = {
            register.name: CompressedTensorModel.from_numpy(
                bits[..., [circuit.find_bit(clbit).index for clbit in register]]
            )
            for register in circuit.cregs
        }
        items.append({"results": registers, "metadata": {}})
    spans = [{"start": job.clock(t), "stop": job.clock(t + 1), "parts": []} for t in (5, 4)]
    return QuantumProgramResultModel(
        data=items[:-1] if job.fate == "short" else items,
        metadata={"chunk_timing": spans * with_spans},
        passthrough_data=program.passthrough_data,
        semantic_role=program.semantic_role,
    ).model_dump_json()
