"""The REST port's application."""

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp

from coldspin.service._context import Context
from coldspin.service.dashboard import mount_dashboard
from coldspin.service.reports import VERSION, make_registry
from coldspin.service.rest import (
    _block_routes,
    _bucket_routes,
    _code_routes,
    _download_routes,
    _operator_routes,
    _status_routes,
)
from coldspin.service.rest._front import Front
from coldspin.service.rest._problems import PROBLEM_RESPONSES, handle_errors


def make_app(context: Context) -> ASGIApp:
    app = FastAPIOffline(
        title="coldspin",
        version=VERSION,
        summary="Blocks on an erasure-coded array whose cold disks sleep.",
        redoc_url=None,
        static_url="/static/docs",
        redirect_slashes=False,
        responses=PROBLEM_RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    app.state.registry = make_registry(context)
    app.state.links = _download_routes.Links()
    handle_errors(app)
    for routes in (
        _block_routes,
        _download_routes,
        _bucket_routes,
        _status_routes,
        _operator_routes,
        _code_routes,
    ):
        app.include_router(routes.router)
    mount_dashboard(app)
    if context.settings.token:
        _document_token(app)
    return Front(app, context)


def _document_token(app: FastAPI) -> None:
    """This gives /docs its Authorize button. `Front` does the checking."""
    document = app.openapi()
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
