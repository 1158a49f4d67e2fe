"""The service's routes, on LitServe. They run the TFLite files, so they need no TensorFlow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import litserve
import numpy as np
from fastapi import Depends, HTTPException, Request, Response
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import ClientDisconnect

from keras_pae._support.limits import Check, summary
from keras_pae.errors import InputError
from keras_pae.export import bodies
from keras_pae.export.litert import LiteFunction
from keras_pae.export.quiet import quiet

BATCH_SIZE = 64
FLAGS = {"true": True, "1": True, "false": False, "0": False}
QUEUE_SECONDS = 30  # a request that has waited this long for a worker gets the status 504


@dataclass(frozen=True, repr=False)  # LitServe formats every request for its debug log, even when that is off
class Call:
    route: str
    body: bytes
    return_std: bool


async def _receive(route: str, request: Request) -> Call:
    routes = request.app.state.routes
    if route not in routes:
        raise HTTPException(404, f"there is no /{route}; the routes are /{', /'.join(routes)}")
    limit, body = request.app.state.max_bytes, bytearray()
    try:
        # The excess is read and dropped, since most clients see no reply until they have sent it all.
        async for chunk in request.stream():
            if len(body) <= limit:
                body += chunk
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut off") from None
    if len(body) > limit:
        raise HTTPException(413, _too_large("body", limit))
    flag = request.query_params.get("return_std", "false")
    if flag.lower() not in FLAGS:
        raise HTTPException(422, f"return_std must be true or false, but is {flag!r}")
    return Call(route, bytes(body), FLAGS[flag.lower()])


class Api(litserve.LitAPI):
    """One worker answers all the routes. A reply has the format of its request."""

    def __init__(self, manifest: Mapping[str, Any], files: Mapping[str, bytes], max_bytes: int) -> None:
        super().__init__(api_path="/{route}")
        self.entries = {entry["route"]: entry for entry in manifest["tflite"].values()}
        self.files = {entry["route"]: files[name] for name, entry in manifest["tflite"].items()}
        self.routes = {entry.get("signature"): route for route, entry in self.entries.items()}
        self.max_bytes = max_bytes

    def setup(self, device: str) -> None:
        with quiet():
            self.functions = {route: LiteFunction(content) for route, content in self.files.items()}

    def decode_request(self, request: Annotated[Call, Depends(_receive)]) -> Call:
        return request

    def predict(self, call: Call) -> Response:
        entry, binary = self.entries[call.route], bodies.is_npy(call.body)
        source = entry["input"]
        try:
            values = bodies.read(
                call.body, source["name"], source["shape"][1], entry.get("may_be_missing", ())
            )
        except bodies.Malformed as error:
            raise HTTPException(400, str(error)) from None
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        rows = np.atleast_2d(values)
        routes = [call.route, self._std_route(call.route)] if call.return_std else [call.route]
        bytes_per_number = rows.itemsize if binary else bodies.JSON_BYTES
        if len(routes) * len(rows) * entry["output"]["shape"][1] * bytes_per_number > self.max_bytes:
            raise HTTPException(413, _too_large("reply", self.max_bytes))
        answers = [self._run(route, rows) for route in routes]
        if not all(np.isfinite(answer).all() for answer in answers):
            raise HTTPException(422, f"{source['name']} is so large that the result overflows float32")
        headers = self._warning(entry, rows, answers[0])
        answers = answers if values.ndim == 2 else [answer[0] for answer in answers]
        if binary:
            content = bodies.to_npy(np.stack(answers) if call.return_std else answers[0])
            return Response(content, headers=headers, media_type="application/x-npy")
        names = [self.entries[route]["output"]["name"] for route in routes]
        text = bodies.to_json(dict(zip(names, answers, strict=True)))
        return Response(text, headers=headers, media_type="application/json")

    def _run(self, route: str, rows: np.ndarray) -> np.ndarray:
        function = self.functions[route]
        return np.concatenate([function(rows[i : i + BATCH_SIZE]) for i in range(0, len(rows), BATCH_SIZE)])

    def _std_route(self, route: str) -> str:
        signature = self.entries[route].get("std")
        if signature is None or signature not in self.routes:
            raise HTTPException(
                422, f"/{route} of this export has no standard deviations; leave out return_std"
            )
        return self.routes[signature]

    def _warning(self, entry: Mapping[str, Any], rows: np.ndarray, answer: np.ndarray) -> dict[str, str]:
        """A header, if a request or its answer fails one of the route's checks."""
        checks = [Check(**fields) for fields in entry.get("checks", ())]
        arrays = {"input": rows, "output": answer}
        for signature in {check.on for check in checks} & self.routes.keys():
            arrays[signature] = self._run(self.routes[signature], rows)
        text = summary(check.complaint(arrays[check.on]) for check in checks if check.on in arrays)
        # Names are the user's text, and a header holds only one line of ASCII.
        return {"X-Warning": text.encode("unicode_escape").decode("ascii")} if text else {}


def make_server(
    manifest: dict[str, Any], files: Mapping[str, bytes], workers: int, max_bytes: int
) -> litserve.LitServer:
    api = Api(manifest, files, max_bytes)
    server = litserve.LitServer(
        api,
        timeout=QUEUE_SECONDS,
        accelerator="cpu",
        workers_per_device=workers,
        model_metadata=manifest,
        disable_openapi_url=True,  # its page loads scripts from the internet
    )
    server.app.state.routes, server.app.state.max_bytes = list(api.entries), max_bytes
    # Compressing a state takes far longer than computing it.
    server.app.user_middleware = [m for m in server.app.user_middleware if m.cls is not GZipMiddleware]
    return server


def _too_large(what: str, limit: int) -> str:
    return f"the {what} is over the limit of {limit / 1e6:g} MB; send fewer rows, or raise --max-mb"
