"""A stand-in for W&B's server on the loopback, which the real client talks to."""

import gzip
import json
import re
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ENTITY = {"id": "e", "name": "lab"}
PROJECT = {"id": "p", "internalId": "p", "name": "eegdl", "entity": ENTITY}
TIME = "2026-01-01T00:00:00"


class Server:
    """Keeps what it is sent. While ``down`` it answers 503 to everything."""

    def __init__(self):
        self.runs, self.files, self.artifacts = {}, {}, []
        self.streams = defaultdict(lambda: defaultdict(dict))
        self.exit_codes, self.sweep, self.commands = {}, None, []
        self.down = self.goes_down_after_a_run = False
        self.http = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        self.url = f"http://127.0.0.1:{self.http.server_port}"
        threading.Thread(target=self.http.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self.http.shutdown()
        self.http.server_close()

    def lines(self, run, file="wandb-history.jsonl"):
        return [json.loads(line) for _, line in sorted(self.streams[run][file].items())]

    def table(self, run, key):
        """The rows of a logged table, from the file that was uploaded for it."""
        entry = [row[key] for row in self.lines(run) if key in row][-1]
        table = json.loads(self.files[f"/files/{run}/{entry['path']}"])
        return [dict(zip(table["columns"], row, strict=True)) for row in table["data"]]

    def committed(self, kind):
        return [a["name"] for a in self.artifacts if a["type"] == kind and a["committed"]]

    def stream(self, run, message):
        for name, chunk in (message.get("files") or {}).items():
            self.streams[run][name].update(enumerate(chunk["content"], chunk["offset"]))
        if message.get("complete"):
            self.exit_codes[run] = message.get("exitcode", 0)
        return {}

    def graphql(self, request):
        name = re.search(r"(?:query|mutation)\s+(\w+)", request["query"])[1]
        return {"data": getattr(self, name, self.Viewer)(request.get("variables") or {})}

    def _target(self, path):
        return {"id": path, "uploadUrl": self.url + path, "uploadHeaders": []}

    def Viewer(self, given):
        viewer = {"id": "u", "entity": "lab", "username": "me", "flags": "{}"}
        return {"viewer": {**viewer, "teams": {"edges": []}}, "serverInfo": {"features": []}}

    def UpsertBucket(self, given):
        name = given.get("name") or given["id"]
        run = self.runs.setdefault(name, {})
        run.update({key: value for key, value in given.items() if value is not None})
        self.down |= self.goes_down_after_a_run
        bucket = {"id": name, "name": name, "displayName": run.get("displayName"), "config": "{}"}
        project = {**PROJECT, "name": run.get("project", PROJECT["name"])}
        return {"upsertBucket": {"bucket": {**bucket, "project": project}, "inserted": True}}

    def RunResumeStatus(self, given):
        name, bucket = given["name"], None
        if name in self.runs:
            history = self.streams[name]["wandb-history.jsonl"]
            bucket = {
                "id": name,
                "name": name,
                "summaryMetrics": "{}",
                "logLineCount": 0,
                "historyLineCount": len(history),
                "eventsLineCount": len(self.streams[name]["wandb-events.jsonl"]),
                "historyTail": json.dumps([history[max(history)]] if history else []),
                "eventsTail": "[]",
                "config": "{}",
                "wandbConfig": '{"t": 1}',
            }
        return {"model": {**PROJECT, "bucket": bucket}}

    def SweepWithRuns(self, given):
        return {"project": {"sweep": {"config": self.sweep, "runs": {"edges": []}}}}

    def CreateAgent(self, given):
        return {"createAgent": {"agent": {"id": "agent"}}}

    def Heartbeat(self, given):
        commands, self.commands = self.commands, []
        return {"agentHeartbeat": {"agent": {"id": "agent"}, "commands": json.dumps(commands)}}

    def RunStoppedStatus(self, given):
        return {"project": {"run": {"stopped": False}}}

    def CreateRunFiles(self, given):
        run = given["run"]
        files = [{"name": name, **self._target(f"/files/{run}/{name}")} for name in given["files"]]
        return {"createRunFiles": {"runID": run, "uploadHeaders": [], "files": files}}

    def ArtifactType(self, given):
        return {"project": {"artifact": None}}

    def ClientIDMapping(self, given):
        return {"clientIDMapping": None}

    def CreateArtifact(self, given):
        given = given["input"]
        name, kind = given["artifactCollectionName"], given["artifactTypeName"]
        self.artifacts.append({"name": name, "type": kind, "committed": False})
        made = {"id": str(len(self.artifacts) - 1), "state": "PENDING"}
        return {"createArtifact": {"artifact": made | {"artifactSequence": {}}}}

    def CreateArtifactManifest(self, given):
        target = self._target(f"/artifacts/{given['artifactID']}/manifest")
        return {"createArtifactManifest": {"artifactManifest": {"id": "m", "file": target}}}

    def CreateArtifactFiles(self, given):
        nodes = [
            self._target(f"/artifacts/{each['artifactID']}/files/{each['name']}")
            | {"artifact": {"id": each["artifactID"]}}
            for each in given["input"]["artifactFiles"]
        ]
        return {"createArtifactFiles": {"files": {"edges": [{"node": node} for node in nodes]}}}

    def CommitArtifact(self, given):
        self.artifacts[int(given["artifactID"])]["committed"] = True
        return {"commitArtifact": {"artifact": {"id": given["artifactID"], "digest": "d"}}}

    def _number(self, name):
        return next((str(i) for i, a in enumerate(self.artifacts) if a["name"] == name), None)

    def ArtifactMembershipByName(self, given):
        name = given["name"].partition(":")[0]
        if (number := self._number(name)) is None:
            return {"project": {"artifactCollectionMembership": None}}
        collection = {"__typename": "ArtifactSequence", "name": name, "project": PROJECT}
        version = {"id": number, "versionIndex": 0, "createdAt": TIME, "aliases": []}
        artifact = {
            **version,
            **dict.fromkeys(("description", "metadata", "historyStep", "commitHash", "updatedAt")),
            **{"__typename": "Artifact", "state": "COMMITTED", "size": 1, "fileCount": 1},
            **{"ttlDurationSeconds": 0, "ttlIsInherited": True, "tags": [], "digest": "d"},
            "artifactSequence": collection,
            "artifactType": {"name": "model"},
        }
        membership = {"__typename": "ArtifactCollectionMembership", **version}
        membership |= {"artifactCollection": collection, "artifact": artifact}
        return {"project": {"artifactCollectionMembership": membership}}

    def FetchArtifactManifest(self, given):
        file = {"directUrl": f"{self.url}/artifacts/{given['id']}/manifest"}
        return {"artifact": {"currentManifest": {"file": file}}}

    def GetArtifactMembershipFileUrls(self, given):
        folder = f"/artifacts/{self._number(given['collection'])}/files/"
        nodes = [
            {"__typename": "File", "name": path.removeprefix(folder), "directUrl": self.url + path}
            for path in self.files
            if path.startswith(folder)
        ]
        page = {"__typename": "PageInfo", "endCursor": None, "hasNextPage": False}
        files = {"pageInfo": page, "edges": [{"node": node} for node in nodes]}
        collection = {"__typename": "ArtifactSequence", "artifactMembership": {"files": files}}
        return {"project": {"artifactCollection": collection}}


def _handler(server):
    lock = threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def answer(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            if self.headers.get("content-encoding") == "gzip":
                body = gzip.decompress(body)
            status, content = 200, b""
            with lock:
                if server.down:
                    status = 503
                elif self.command == "PUT":
                    server.files[self.path] = body
                elif self.command == "GET":
                    content = server.files[self.path]
                elif self.path.endswith("/file_stream"):
                    run = self.path.split("/")[-2]
                    content = json.dumps(server.stream(run, json.loads(body))).encode()
                elif self.path == "/graphql":
                    content = json.dumps(server.graphql(json.loads(body))).encode()
                else:
                    status = 404
            self.send_response(status)
            self.send_header("content-type", "application/json")
            self.send_header("content-length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = answer

    return Handler
