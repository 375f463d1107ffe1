"""Drive Debian's Firefox through its own Marionette protocol, since Playwright needs a patched build."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager

START_LIMIT_S = 120


class Firefox:
    def __init__(self, stream):
        self._stream = stream
        self._receive()  # its greeting
        self.send("NewSession")

    def send(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self._stream.write(b"%d:%b" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert error is None, error
        return result.get("value") if isinstance(result, dict) else result

    def goto(self, address):
        self.send("Navigate", url=address)

    def evaluate(self, expression):
        """As Playwright's: the page's functions can be called, and a promise is awaited."""
        return self.send("ExecuteScript", script=f"return ({expression})", args=[])

    def click(self, selector):
        (element,) = self.send("FindElement", using="css selector", value=selector).values()
        self.send("ElementClick", id=element)

    def go_back(self):
        self.send("Back")

    def _receive(self):
        length = b""
        while (letter := self._stream.read(1)) not in (b":", b""):
            length += letter
        return json.loads(self._stream.read(int(length)))


@contextmanager
def firefox(program, profile):
    """An offline Firefox with a profile of its own, which says there on which free port it listens."""
    (profile / "user.js").write_text('user_pref("marionette.port", 0);\n')
    command = [program, "--headless", "--offline", "--no-remote", "--marionette", "--profile", profile]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        port, deadline = profile / "MarionetteActivePort", time.monotonic() + START_LIMIT_S
        while not (port.exists() and port.read_text()):
            assert process.poll() is None and time.monotonic() < deadline, "Firefox did not start"
            time.sleep(0.1)
        with (
            socket.create_connection(("127.0.0.1", int(port.read_text())), START_LIMIT_S) as connection,
            connection.makefile("rwb") as stream,
        ):
            yield Firefox(stream)
    finally:
        process.terminate()
        process.wait()
