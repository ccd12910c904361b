"""Workers that follow the work which the controllers know is coming."""

import math
import time
from typing import Any

from distributed.deploy import Adaptive

from ..scheduler.plugin import ControllerPlugin

_SECONDS_EACH = 10.0  # of known work, to be worth starting a worker for


class Demand(Adaptive):
    """Never shrinks during a run: between its phases there is briefly nothing to do."""

    def __init__(self, cluster: Any, idle: float, **options: Any) -> None:
        super().__init__(cluster, **options)
        self._idle, self._busy_at = idle, -math.inf

    async def target(self) -> int:
        await self.cluster.forget_ended()
        plugin = self.cluster.scheduler.plugins.get(ControllerPlugin.name)
        wanted = await super().target()  # other tasks on this scheduler count too
        if plugin and plugin.active:
            self._busy_at = time.monotonic()
            wanted = max(
                wanted, 1, math.ceil(sum(job.backlog for job in plugin.active) / _SECONDS_EACH)
            )
        return (
            max(wanted, len(self.plan))
            if time.monotonic() - self._busy_at <= self._idle + 2
            else wanted
        )
