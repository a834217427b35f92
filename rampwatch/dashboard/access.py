"""Access control: the token, the Host and Origin checks, and the security headers."""

import base64
import hashlib
import hmac
import html
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qs

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rampwatch.config.services import DashboardSection, is_loopback
from rampwatch.dashboard.wire import read_body, refusal

_SIGN_IN = (Path(__file__).parent / "signin.html").read_text("utf-8")
_SIGN_IN_STYLE = hashlib.sha256(_SIGN_IN.partition("<style>")[2].partition("</style>")[0].encode()).digest()
_CONFINED = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_SIGN_IN_POLICY = (
    f"{_CONFINED}; img-src data:; style-src 'sha256-{base64.b64encode(_SIGN_IN_STYLE).decode()}'"
)
_PAGE_POLICY = f"{_CONFINED}; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'"
_HEADERS = {
    "Content-Security-Policy": _PAGE_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache, private",
}
_PAGE_ADDRESS = re.compile(r"[a-z]+(\?[\w%&=+.:~-]*)?", re.ASCII)
"""Another page of this app, with its query. Sign-in redirects nowhere else."""
_SIGNED_IN_S = 365 * 86_400


class _Key(NamedTuple):
    token: str
    cookie: str
    may_change: bool


def _key(token: str, may_change: bool) -> _Key:
    # The browser never holds the token itself, and a new token signs everyone out.
    return _Key(token.strip(), hmac.new(token.encode(), b"rampwatch page", "sha256").hexdigest(), may_change)


def _same(given: str, wanted: str) -> bool:
    """Compare in constant time, which reveals neither the text nor its length."""
    digests = (hashlib.sha256(text.encode(errors="replace")).digest() for text in (given, wanted))
    return hmac.compare_digest(*digests)


def _is_from_elsewhere(request: Request) -> bool:
    """Whether a browser sent this for another origin's page. Other clients send neither header."""
    headers = request.headers
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    host = headers.get("host", "").lower()
    return "origin" in headers and headers["origin"].lower() not in (f"http://{host}", f"https://{host}")


def _sign_in_page(wanted: str, problem: str = "") -> Response:
    """``wanted`` is the page to go on to, so that a link outlives the sign-in."""
    page = _SIGN_IN.replace("{problem}", problem).replace("{wanted}", html.escape(wanted))
    return HTMLResponse(page, 401, {"Content-Security-Policy": _SIGN_IN_POLICY})


def _page_address(text: str) -> str:
    return text if _PAGE_ADDRESS.fullmatch(text) and not text.startswith("sign") else ""


class Guard:
    """Wraps an app, and sets two flags in ``request.state``.

    ``trusted`` is false only on ``/healthz``. ``may_change`` is false there too, and with the view token.
    """

    def __init__(self, app: ASGIApp, settings: DashboardSection) -> None:
        self._app = app
        given = ((settings.token, True), (settings.view_token, False))
        self._keys = [_key(token.get_secret_value(), may_change) for token, may_change in given if token]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] != "http":
            # No route speaks another protocol, and none that is added may pass unchecked.
            return await send({"type": "websocket.close"}) if scope["type"] == "websocket" else None

        async def send_confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            answer = await self._intercept(Request(scope, receive))
            await (answer or self._app)(scope, receive, send_confined)
        except ClientDisconnect:
            return None

    async def _intercept(self, request: Request) -> Response | None:
        """The answer to a request that is not to reach the app."""
        path = request.scope["path"]
        # Prevents DNS rebinding, where another site points its own name at 127.0.0.1 to read ours.
        if not self._keys and not is_loopback(re.sub(r":\d+$", "", request.headers.get("host", ""))):
            return refusal(403, "without a token only loopback names are served; set [dashboard] token")
        changes = request.method not in ("GET", "HEAD")
        if changes and _is_from_elsewhere(request):
            return refusal(403, "a request that changes something must come from this page's own origin")
        if self._keys and request.method == "POST" and path in ("/signin", "/signout"):
            return await self._sign_in(request) if path == "/signin" else self._sign_out(request)
        key = self._key_of(request)
        request.state.trusted = key is not None or not self._keys
        request.state.may_change = key.may_change if key else not self._keys
        if key and changes and not key.may_change:
            return refusal(403, "this token is for viewing only; changing something needs [dashboard] token")
        if request.state.trusted or path == "/healthz":
            return None
        wanted = _page_address(f"{path[1:]}?{request.scope['query_string'].decode('latin-1')}".rstrip("?"))
        answer = (
            _sign_in_page(wanted)
            if path in ("/", "/signin") or (wanted and "text/html" in request.headers.get("accept", ""))
            else refusal(401, "this needs the token; send the header Authorization: Bearer TOKEN")
        )
        answer.headers["WWW-Authenticate"] = "Bearer"
        return answer

    def _key_of(self, request: Request) -> _Key | None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self._key_with(given)
        cookie = request.cookies.get(self._cookie(request), "")
        return next((key for key in self._keys if _same(cookie, key.cookie)), None)

    def _key_with(self, token: str) -> _Key | None:
        return next((key for key in self._keys if _same(token.strip(), key.token)), None)

    @staticmethod
    def _cookie(request: Request) -> str:
        # Browsers share cookies among a host's ports, and each site there may have its own token.
        return f"rampwatch_{request.scope['server'][1]}"

    async def _sign_in(self, request: Request) -> Response:
        try:
            form = parse_qs((await read_body(request)).decode(errors="replace"))
        except HTTPException as error:
            return refusal(error.status_code, error.detail)
        wanted = _page_address(form.get("wanted", [""])[0])
        if not (key := self._key_with(form.get("token", [""])[0])):
            return _sign_in_page(wanted, "That is not the token.")
        answer = RedirectResponse(f"./{wanted}", 303)
        secure = request.headers.get("origin", "").startswith("https:")
        answer.set_cookie(
            self._cookie(request),
            key.cookie,
            _SIGNED_IN_S,
            secure=secure,
            httponly=True,
            samesite="strict",
        )
        return answer

    def _sign_out(self, request: Request) -> Response:
        answer = RedirectResponse("./", 303)
        answer.delete_cookie(self._cookie(request), httponly=True, samesite="strict")
        return answer
