"""What the routes of both ports share."""

from dataclasses import dataclass, field

from starlette.requests import Request

from coldspin.service.http import RequestMeter
from coldspin.service.settings import Settings
from coldspin.service.storage import AsyncStore, DriveWatch, Folders, Recorder
from coldspin.store import Store


@dataclass
class Context:
    settings: Settings
    blocks: AsyncStore
    folders: Folders
    watch: DriveWatch
    recorder: Recorder
    requests: RequestMeter = field(default_factory=RequestMeter)
    coding_requests: int = 0

    @property
    def store(self) -> Store:
        return self.blocks.store

    @property
    def is_overwhelmed(self) -> bool:
        return self.requests.in_flight >= self.settings.max_requests


def context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context
