"""As much of the Hugging Face Hub as its client needs to upload a folder and to download files."""

import base64
import hashlib
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class Hub(ThreadingHTTPServer):
    """`models` has each name's files by revision, and `downloaded` the names of the files that were sent."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.models = {}
        self.downloaded = []

    def commit(self, name, files):
        revisions = self.models.setdefault(name, {})
        revisions["main"] = revisions[commit_of(files)] = files
        return commit_of(files)


def commit_of(files):
    return hashlib.sha1(b"".join(files.values())).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        wanted = re.fullmatch(r"/([^/]+/[^/]+)/resolve/([^/]+)/(.+)", unquote(urlsplit(self.path).path))
        name, revision, file = wanted.groups() if wanted else 3 * [None]
        if name not in self.server.models:
            return self.reply(404, headers={"X-Error-Code": "RepoNotFound"})
        if (files := self.server.models[name].get(revision)) is None:
            return self.reply(404, headers={"X-Error-Code": "RevisionNotFound"})
        headers = {"X-Repo-Commit": commit_of(files)}
        if file not in files:
            return self.reply(404, headers=headers | {"X-Error-Code": "EntryNotFound"})
        if self.command == "GET":
            self.server.downloaded.append(file)
        return self.reply(200, files[file], headers | {"ETag": hashlib.sha1(files[file]).hexdigest()})

    do_HEAD = do_GET

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        answer = {}
        if self.path == "/api/repos/create":
            answer = {"url": "{url}/{organization}/{name}".format(url=self.server.url, **json.loads(body))}
        elif "/preupload/" in self.path:
            answer = {
                "files": [file | {"uploadMode": "regular", "shouldIgnore": False} for file in json.loads(body)["files"]]
            }
        elif target := re.match(r"/api/models/(.+)/commit/", self.path):
            parts = [line["value"] for line in map(json.loads, body.splitlines()) if line["key"] == "file"]
            commit = self.server.commit(target[1], {part["path"]: base64.b64decode(part["content"]) for part in parts})
            answer = {"commitUrl": f"{self.server.url}/{target[1]}/commit/{commit}", "commitOid": commit}
        self.reply(200, json.dumps(answer).encode())

    def reply(self, status, body=b"", headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    with Hub() as hub:
        threading.Thread(target=hub.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield hub
        finally:
            hub.shutdown()
