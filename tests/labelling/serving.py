"""A running hsi-label, and a user at its page."""

import json
import os
import re
import signal
import time
import urllib.error
import urllib.request
import uuid
from urllib.parse import urlencode

from tests.processes import Command

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Server:
    def __init__(self, *words):
        self.command = Command("hsi-label", *words, "open=false")
        while not (link := re.search(r"http://\S+/\n", self.command.log.read_text())):
            assert self.command.process.is_alive(), self.command.log.read_text()
            time.sleep(0.02)
        self.link, self.pid = link[0].strip(), self.command.process.pid
        self.ask("state")

    def request(self, url, body=None, **headers):
        """The status, and the answer."""
        try:
            response = DIRECT.open(urllib.request.Request(url, body, headers), timeout=200)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            content = response.read()
        is_json = "json" in response.headers.get("content-type", "")
        return response.status, json.loads(content) if is_json else content

    def ask(self, name, **query):
        status, answer = self.request(f"{self.link}api/{name}?{urlencode(query)}")
        assert status == 200, answer
        return answer

    def order(self, name, status=200, **body):
        found, answer = self.request(f"{self.link}api/{name}", json.dumps(body).encode())
        assert found == status, answer
        return answer

    def edit(self, kind, status=200, **values):
        return self.order("edit", status, edit={"key": uuid.uuid4().hex, "kind": kind, **values})

    def stop(self, how=signal.SIGINT):
        if self.command.process.is_alive():
            os.kill(self.pid, how)
        self.command.process.join(30)
        assert not self.command.process.is_alive()
        output = self.command.log.read_text()
        assert "Traceback" not in output, output
        return output


class User:
    """Has only a mouse and keys. Places are the image's columns and rows, while it is fitted to the view."""

    def __init__(self, page, link, shape):
        self.page, self.shape, self.errors = page, shape, []
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.set_default_timeout(90_000)
        page.goto(link)
        self.saved()

    def on_screen(self, x, y):
        box, (height, width) = self.page.locator("#view").bounding_box(), self.shape
        scale = 0.96 * min(box["height"] / height, box["width"] / width)
        return (
            box["x"] + box["width"] / 2 + (x - width / 2) * scale,
            box["y"] + box["height"] / 2 + (y - height / 2) * scale,
        )

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def add_class(self, name):
        self.press("Escape", "a")
        self.page.keyboard.type(name + "\n")
        self.saved()

    def drag(self, start, *points):
        self.page.mouse.move(*self.on_screen(*start))
        self.page.mouse.down()
        for point in points:
            self.page.mouse.move(*self.on_screen(*point), steps=3)
        self.page.mouse.up()

    def saved(self):
        self.page.locator("#saved", has_text="All saved").wait_for()

    def wait_until(self, stage, server):
        """The page has ``drawn`` some of the newest labels' map, ``mapped`` the view or ``scored`` them."""
        self.saved()
        self.page.locator(f"body[data-{stage}='{server.ask('state')['revision']}']").wait_for()
