"""Counts the requests and bytes that commands take from a web server on loopback.

Usage: python -m tools.benchmark.remote ARCHIVE MEMBER
"""

import os
import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def main(archive: str, member: str) -> None:
    size, sent = os.path.getsize(archive), list[int]()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            with open(archive, "rb") as file:
                data = os.pread(file.fileno(), last + 1 - start, start)
            sent.append(len(data))
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{start + len(data) - 1}/{size}")
            self.end_headers()
            self.wfile.write(data)

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.dsa"
        for name, *rest in (["ls"], ["cat", member], ["verify"]):
            sent.clear()
            command = [sys.executable, "-m", "dsarc", name, "-q", url, *rest]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            print(f"{name}: {len(sent)} requests, {sum(sent):,} bytes, {sum(sent) / size:.2%}")
        server.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
