"""Serves SMTP or HTTPS on loopback with cert.pem and key.pem. Prints its port, then each mail."""

import asyncio
import email
import email.policy
import http.server
import json
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult

MODE = sys.argv[1]
TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
TLS.load_cert_chain("cert.pem", "key.pem")


class Mailbox:
    """Refuses gone@ for good, and puts off the first mail that says "later"."""

    put_off = False

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        taken = self.put_off or "later" not in mail["subject"]
        self.put_off |= not taken
        headers = {name.lower(): str(value) for name, value in mail.items()}
        seen = {"to": envelope.rcpt_tos, "headers": headers, "text": mail.get_content()}
        print(json.dumps({**seen, "taken": taken}), flush=True)
        return "250 queued" if taken else "451 try again"


def authenticate(server, session, envelope, mechanism, login):
    return AuthResult(success=(login.login, login.password) == (b"ops", b"hunter2"), handled=False)


async def serve_mail():
    options = {}
    if MODE == "starttls":
        options = {"tls_context": TLS, "require_starttls": True, "auth_required": True}
    mailbox = Mailbox()
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(mailbox, hostname="localhost", authenticator=authenticate, **options),
        "127.0.0.1",
        0,
        ssl=TLS if MODE == "tls" else None,
    )
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


class Hook(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["content-length"]))
        self.send_response(204)
        self.end_headers()


if MODE == "https":
    https = http.server.HTTPServer(("127.0.0.1", 0), Hook)
    https.socket = TLS.wrap_socket(https.socket, server_side=True)
    print(https.server_port, flush=True)
    https.serve_forever()
else:
    asyncio.run(serve_mail())
