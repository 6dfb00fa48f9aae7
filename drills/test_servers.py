"""A real MLflow server that wants a login, or does not know its own name."""

import base64
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests

from drills.processes import FIELDFIT, finished
from drills.services import mlflow_server

LOGIN = "Basic " + base64.b64encode(b"me:secret").decode()


@pytest.fixture
def guarded(tracking):
    """The address of a proxy that asks for a login, but for /health, as MLflow's own guard does."""

    class Guard(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, content = 401, b"You are not authenticated"
            if self.path == "/health" or self.headers["Authorization"] == LOGIN:
                kind = {"Content-Type": self.headers["Content-Type"]}
                answer = requests.request(
                    self.command, tracking.uri + self.path, data=body, headers=kind
                )
                status, content = answer.status_code, answer.content
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_PATCH = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Guard) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def test_a_registry_server_with_a_login_in_the_home_folder(
    guarded, brief_recipe, few_observations, tmp_path
):
    from fieldfit.numerics.cache import cache_folder

    env = {"MLFLOW_REGISTRY_URI": guarded, "HOME": str(tmp_path)}
    env["FIELDFIT_CACHE"] = str(cache_folder())
    run = (*FIELDFIT, "run", brief_recipe, "--data", few_observations, "--out", "out")
    refusal = finished(*run, cwd=tmp_path, env=env, status=2).stderr
    assert "401" in refusal and "check your login" in refusal
    assert not (tmp_path / "out").exists()

    (tmp_path / ".mlflow").mkdir()
    (tmp_path / ".mlflow" / "credentials").write_text(
        "[mlflow]\nmlflow_tracking_username = me\nmlflow_tracking_password = secret\n"
    )
    assert "models:/drill/1" in finished(*run, cwd=tmp_path, env=env).stdout
    assert (tmp_path / "out" / "cells.parquet").exists()
    assert not (tmp_path / ".fieldfit").exists()


def test_a_server_that_refuses_its_own_address_is_named_early(brief_recipe, tmp_path):
    with mlflow_server(tmp_path, options=["--allowed-hosts=elsewhere"]) as server:
        train, env = ("train", brief_recipe, "--out", "out"), {"MLFLOW_TRACKING_URI": server.uri}
        refusal = finished(*FIELDFIT, *train, cwd=tmp_path, env=env, status=2).stderr
    assert "403" in refusal and "--allowed-hosts" in refusal
    assert not (tmp_path / "out").exists()
