"""Asks a running page's server as a browser would, and waits for its results."""

import http.client
import json
import time
from urllib.parse import quote, urlencode, urlsplit

PATIENCE_S = 150  # Only so that a test cannot hang.


class Client:
    def __init__(self, address):
        self.address, self.host, self.prefix = address, urlsplit(address).netloc, urlsplit(address).path

    def ask(self, path, method="GET", body=None, headers=None):
        """The status and the content. The path goes as it is written; one that starts with / has no token."""
        connection = http.client.HTTPConnection(self.host, timeout=PATIENCE_S)
        try:
            connection.request(method, path if path.startswith("/") else self.prefix + path, body, headers or {})
            response = connection.getresponse()
            self.headers = response.headers
            return response.status, response.read()
        finally:
            connection.close()

    def upload(self, content, file, **settings):
        """The new result's path."""
        status, answer = self.ask(f"results?{urlencode({'file': file, **settings})}", "POST", content)
        assert status == 201, answer
        return f"results/{quote(json.loads(answer)['name'])}"

    def results(self):
        return {f"results/{quote(each['name'])}": each for each in json.loads(self.ask("results")[1])["results"]}

    def wait(self, path, states=("done", "failed", "choose", "cancelled")):
        deadline = time.monotonic() + PATIENCE_S
        while (result := self.results()[path])["state"] not in states:
            assert time.monotonic() < deadline, result
            time.sleep(0.05)
        return result
