"""The HTTP server: who may ask, and the routes."""

import hmac
from base64 import b64encode
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from hrvstream.addresses import ListenAddress, is_loopback
from hrvstream.app.metrics import CONTENT_TYPE, Metrics
from hrvstream.config import ListenerSettings, WebSettings
from hrvstream.engine.alarm_log.log import AlarmLog
from hrvstream.errors import HrvstreamError
from hrvstream.net import tls
from hrvstream.runners.peers import Peers
from hrvstream.web import api
from hrvstream.web.episode_routes import EpisodeRoutes
from hrvstream.web.routes import add_routes
from hrvstream.web.settings_routes import SettingsRoutes, Submit
from hrvstream.web.ward import Ward

PROBES = ("/healthz", "/readyz")  # They hold no patient data, and orchestrators ask without credentials.
SHUTDOWN_TIMEOUT_S = 1.0

_NOT_LOCAL = "use localhost, or set web.username and web.password_file, which a proxy needs too"
_HEADERS = {
    "Cache-Control": "no-store",
    # Inline styles are for plotly.js. They can fetch nothing, since no other host is allowed.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app(
    access: WebSettings,
    peers: Peers,
    metrics: Metrics,
    unready: Callable[[], str | None],
    alarm_log: AlarmLog,
    submit: Submit,
) -> web.Application:
    ward = Ward(peers, is_writable=not access.read_only)

    async def healthz(_request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_request: web.Request) -> web.Response:
        reason = unready()
        return web.Response(text=f"{reason or 'ready'}\n", status=503 if reason else 200)

    async def scrape(_request: web.Request) -> web.Response:
        body = b"".join(await metrics.render())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def streams(_request: web.Request) -> web.Response:
        body, complete = await ward.summaries()
        headers = None if complete else {"Hrvstream-Ward": "partial"}
        status = 200 if complete or body != b"[]" else 503  # An unknown ward must not pass for an empty one.
        return web.Response(body=body, status=status, content_type="application/json", headers=headers)

    app = web.Application(middlewares=[_guard(access), api.refusing])
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/readyz", readyz)
    app.router.add_get("/metrics", scrape)
    app.router.add_get("/api/streams", streams)
    EpisodeRoutes(alarm_log, unready).add_to(app.router)
    SettingsRoutes(ward, submit).add_to(app.router)
    add_routes(app, ward)
    return app


@asynccontextmanager
async def listening(
    app: web.Application, address: ListenAddress, access: ListenerSettings
) -> AsyncIterator[str]:
    """Serve `app`, and give its URL."""
    access.check_exposure(address, "web")
    context = tls.server_context(access)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=SHUTDOWN_TIMEOUT_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address.host, address.port, ssl_context=context).start()
        except OSError as error:
            raise HrvstreamError(
                f"cannot serve HTTP on {address}: {tls.describe(error)}; see --http"
            ) from None
        yield f"{'https' if context else 'http'}://{ListenAddress(address.host, runner.addresses[0][1])}"
    finally:
        await runner.cleanup()


def _guard(access: WebSettings) -> Middleware:
    expected = b"Basic " + b64encode(f"{access.username}:{access.read_password()}".encode())
    # Loopback is the only guard here, and a web page could get round it by pointing its own name at us.
    local_names_only = not (access.username or access.ca_file or access.allow_anonymous)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in PROBES:
            if _is_from_another_site(request):
                return _forbidden(request, "other_site", _explain_other_site(request))
            offered = request.headers.get("Authorization", "").encode(errors="replace")
            if access.username and not hmac.compare_digest(offered, expected):
                raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="hrvstream"'})
            if local_names_only and not _names_loopback(request):
                return _forbidden(request, "not_local", _NOT_LOCAL)
            if access.read_only and request.method not in api.READING:
                return api.refusal("read_only", "changes are switched off here (web.read_only)")
        return await handler(request)

    return guard


def _is_from_another_site(request: web.Request) -> bool:
    """By what browsers say of each request, which a page cannot change. Other clients say nothing."""
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        if request.method not in api.READING:
            return site != "same-origin"  # A form that another site submits opens a document, too.
        return site not in ("same-origin", "none") and headers.get("Sec-Fetch-Dest") != "document"
    # The page's scripts carry an Origin, which a proxy can make differ from Host. They hold no data.
    origin = None if request.path.startswith("/page/static/") else headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.host.lower()


def _explain_other_site(request: web.Request) -> str:
    """Without TLS, a browser says only where the page is from. A proxy that changes Host looks the same."""
    sentence = "pages of other sites may link here, and do no more"
    if "Sec-Fetch-Site" in request.headers:
        return sentence
    origin, host = ascii(request.headers["Origin"][:100]), ascii(request.host[:100])
    return (
        f"{sentence}. This page is from {origin}, but its request came with the Host {host}. If a proxy is "
        "in between, have it pass Host on with its port. In nginx, that is: proxy_set_header Host $http_host;"
    )


def _forbidden(request: web.Request, reason: str, sentence: str) -> web.Response:
    """The page shows the `error` of a refusal under /api/."""
    if request.path.startswith("/api/"):
        return api.refusal(reason, sentence)
    return web.Response(text=f"{sentence[0].upper()}{sentence[1:]}\n", status=403)


def _names_loopback(request: web.Request) -> bool:
    try:
        return is_loopback(request.url.host or "")
    except ValueError:
        return False


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
