"""The service's routes, on LitServe. They run the TFLite files, so they need no TensorFlow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import litserve
import numpy as np
from fastapi import Depends, HTTPException, Request, Response
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import ClientDisconnect

from keras_pae.errors import InputError
from keras_pae.export import bodies
from keras_pae.export.litert import LiteFunction
from keras_pae.export.quiet import quiet

BATCH_SIZE = 64
QUEUE_SECONDS = 30  # a request that has waited this long for a worker gets the status 504


@dataclass(frozen=True, repr=False)  # LitServe formats every request for its debug log, even when that is off
class Call:
    route: str
    body: bytes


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
    return Call(route, bytes(body))


class Api(litserve.LitAPI):
    """One worker answers all the routes. A reply has the format of its request."""

    def __init__(self, manifest: Mapping[str, Any], files: Mapping[str, bytes], max_bytes: int) -> None:
        super().__init__(api_path="/{route}")
        self.entries = {entry["route"]: entry for entry in manifest["tflite"].values()}
        self.files = {entry["route"]: files[name] for name, entry in manifest["tflite"].items()}
        self.details, self.max_bytes = manifest.get(manifest["kind"], {}), max_bytes

    def setup(self, device: str) -> None:
        with quiet():
            self.functions = {route: LiteFunction(content) for route, content in self.files.items()}

    def decode_request(self, request: Annotated[Call, Depends(_receive)]) -> Call:
        return request

    def predict(self, call: Call) -> Response:
        source, result = (self.entries[call.route][side] for side in ("input", "output"))
        binary = bodies.is_npy(call.body)
        try:
            values = bodies.read(call.body, source["name"], source["shape"][1])
        except bodies.Malformed as error:
            raise HTTPException(400, str(error)) from None
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        rows = np.atleast_2d(values)
        bytes_per_number = rows.itemsize if binary else bodies.JSON_BYTES
        if len(rows) * result["shape"][1] * bytes_per_number > self.max_bytes:
            raise HTTPException(413, _too_large("reply", self.max_bytes))
        function = self.functions[call.route]
        answer = np.concatenate([function(rows[i : i + BATCH_SIZE]) for i in range(0, len(rows), BATCH_SIZE)])
        if not np.isfinite(answer).all():
            raise HTTPException(422, f"{source['name']} is so large that the result overflows float32")
        answer = answer if values.ndim == 2 else answer[0]
        headers = self._warning(call.route, rows)
        if binary:
            return Response(bodies.to_npy(answer), headers=headers, media_type="application/x-npy")
        return Response(
            bodies.to_json(result["name"], answer), headers=headers, media_type="application/json"
        )

    def _warning(self, route: str, rows: np.ndarray) -> dict[str, str]:
        """A header, if the rows end with parameters and one of those is beyond its training range."""
        first = self.details.get("parameter_columns", {}).get(self.entries[route].get("signature"))
        if first is None:
            return {}
        low, high = np.array(self.details["parameter_range"], np.float32)
        beyond = (rows[:, first:] < low) | (rows[:, first:] > high)
        if not beyond.any():
            return {}
        row, index = np.argwhere(beyond)[0]
        value, limits = rows[row, first + index], f"{low[index]:g} to {high[index]:g}"
        return {
            "X-Warning": f"parameter {index} is {value:g} in row {row}, beyond the training range {limits}"
        }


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
