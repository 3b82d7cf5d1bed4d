"""Validates an OpenAPI document, generates a client from it, and calls the server with that."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

from openapi_spec_validator import validate

document, url, token = sys.argv[1:]
validate(json.loads(Path(document).read_text()))

# A warning means that a route or a schema was left out. The hooks only format the code.
overrides = {"application/x-ndjson": "text/plain", "application/gzip": "application/octet-stream"}
config = {"post_hooks": [], "content_type_overrides": overrides}
Path("generator.json").write_text(json.dumps(config))
generate = [sys.executable, "-m", "openapi_python_client", "generate", "--fail-on-warning"]
options = ["--meta", "none", "--config", "generator.json", "--output-path", "generated"]
subprocess.run([*generate, *options, "--path", document], check=True)

sys.path.insert(0, ".")
client = importlib.import_module("generated").AuthenticatedClient(
    url, token, httpx_args={"trust_env": False}
)
models = importlib.import_module("generated.models")


def call(route, **arguments):
    return importlib.import_module(f"generated.api.{route}").sync("default", client=client, **arguments)


hold = call("holds.post_holds", body=models.AddHold(name="case-1", reason="a lawsuit"))
assert hold.by == "admin@example.com", hold
page = call("audit.get_audit", action="hold.*", limit=5)
assert page.aggregations.total_events == 1, page
count = call(
    "operations.post_operations_count_text",
    body=models.CountEntries(query="action:hold.*", everywhere=False),
)
assert count == 1, count
