"""Stand-ins for S3, Azure and Google Cloud Storage."""

import base64
import hashlib
import hmac
import threading
import urllib.request
from contextlib import contextmanager
from email.utils import formatdate
from typing import NamedTuple
from urllib.parse import quote

import pytest
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server

import cloud_variables
from cloud_variables import AZURE_ACCOUNT, AZURE_KEY
from support import ROOT

_AZURE_VERSION = "2021-08-06"


def _signed(text):
    return base64.b64encode(hmac.digest(base64.b64decode(AZURE_KEY), text.encode(), hashlib.sha256)).decode()


def create_container(endpoint, name):
    headers = {"x-ms-date": formatdate(usegmt=True), "x-ms-version": _AZURE_VERSION}
    resource = f"/{AZURE_ACCOUNT}/{AZURE_ACCOUNT}/{name}\nrestype:container"
    text = "PUT" + "\n" * 12 + "".join(f"{key}:{value}\n" for key, value in headers.items()) + resource
    headers["Authorization"] = f"SharedKey {AZURE_ACCOUNT}:{_signed(text)}"
    url = f"{endpoint}/{AZURE_ACCOUNT}/{name}?restype=container"
    urllib.request.urlopen(urllib.request.Request(url, method="PUT", headers=headers)).close()


@contextmanager
def google_stand_in():
    """The clients speak Google's XML API, whose writes fake-gcs-server lacks. It is S3's, but for one header."""
    s3 = create_backend_app("s3")

    def translating(request, respond):
        if request.pop("HTTP_X_GOOG_IF_GENERATION_MATCH", None) == "0":
            request["HTTP_IF_NONE_MATCH"] = "*"
        # Google's clients encode every slash and hyphen of a path.
        path = quote(request["PATH_INFO"].encode("latin-1"))
        request["RAW_URI"] = request["REQUEST_URI"] = f"{path}?{request['QUERY_STRING']}".rstrip("?")
        # moto takes a request that S3's clients have not signed for an anonymous one.
        request["HTTP_AUTHORIZATION"] = "AWS dummy:dummy"
        return s3(request, respond)

    server = make_server("127.0.0.1", 0, translating, threaded=True)
    thread = threading.Thread(target=server.serve_forever, daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()
        thread.join()


def s3a_settings(endpoint):
    """What Apache Spark needs for Delta tables on an emulator of S3."""
    jars = ROOT / "build/s3-jars"
    if not any(jars.glob("hadoop-aws-*.jar")) or not any((ROOT / ".jars").glob("*.jar")):
        pytest.fail("this test needs Delta's jars and hadoop-aws; run `make jars build/s3-jars`")
    variables = cloud_variables.s3(endpoint)
    hadoop = {
        "endpoint": endpoint,
        "endpoint.region": variables["AWS_REGION"],
        "path.style.access": "true",
        "connection.ssl.enabled": "false",
        # Hadoop's default chain ends at the machine's metadata service.
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": variables["AWS_ACCESS_KEY_ID"],
        "secret.key": variables["AWS_SECRET_ACCESS_KEY"],
    }
    # With --jars, Spark would copy the 700 MB of Amazon's SDK.
    paths = {f"spark.{side}.extraClassPath": f"{ROOT}/.jars/*:{jars}/*" for side in ("driver", "executor")}
    return paths | {f"spark.hadoop.fs.s3a.{key}": value for key, value in hadoop.items()}


def as_flags(settings):
    return [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]


class Write(NamedTuple):
    # The address that it came from.
    sender: str
    path: str


class WatchedS3:
    """moto, which tells `on_write` of each object once it is stored, and before its writer gets the reply."""

    def __init__(self, address):
        self.on_write = None
        self._moto = create_backend_app("s3")
        self._lock = threading.Lock()
        self.server = make_server(address, 0, self._answer, threaded=True)
        self.endpoint = f"http://{address}:{self.server.port}"

    def _answer(self, request, respond):
        reply = self._moto(request, respond)
        with self._lock:
            if self.on_write and request["REQUEST_METHOD"] == "PUT":
                self.on_write(Write(request["REMOTE_ADDR"], request["PATH_INFO"]))
        return reply


@contextmanager
def s3_on(host):
    """S3 on one of the `hosts`. All of moto's servers in a process hold the same buckets."""
    with host.thread() as thread:
        s3 = thread.submit(WatchedS3, host.address).result()
        thread.submit(s3.server.serve_forever)
        try:
            yield s3
        finally:
            s3.server.shutdown()
