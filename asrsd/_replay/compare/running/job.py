"""All that a process needs to make one run."""

import hashlib
import pickle
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from asrsd._core.model.errors import InputError
from asrsd._files.logs.workload import Workload, work_stations
from asrsd._files.site.config import Config
from asrsd._replay.compare.recorder import Recorder
from asrsd._replay.compare.refit import refitted
from asrsd._replay.compare.runs import Overfull, Run, Setup
from asrsd._replay.growth import grown
from asrsd._replay.recorded import AS_RECORDED
from asrsd._replay.scenario import Scenario


def packed(workload: Workload) -> bytes:
    """Made once, and shared by all jobs."""
    return zlib.compress(pickle.dumps(workload), 1)


@dataclass(frozen=True)
class ReplayJob:
    setup: Setup
    config: Config  # Of the design.
    workload: bytes
    recorded_aisles: tuple[str, ...]  # Those of the site file itself.
    seed: int
    holdout: float | None

    def digest(self) -> str:
        """Under the same code and plugins, jobs with the same digest have the same result."""
        settings = repr((self.setup, self.config.as_json(), self.recorded_aisles, self.seed, self.holdout))
        return hashlib.sha256(settings.encode() + self.workload).hexdigest()

    def run(self, progress: Callable[[float], None]) -> Run | Overfull:
        """`progress` hears the share of the requests that have been sent."""
        setup, config = self.setup, self.config
        workload: Workload = pickle.loads(zlib.decompress(self.workload))
        if setup.design:
            workload = refitted(workload, config.layout, self.recorded_aisles)
        by_expiry = config.retrieval.order == "expiry"
        workload = grown(workload, setup.growth, by_expiry, work_stations(config.layout))
        try:
            scenario = Scenario.of(config, workload, self.seed).at_rate(setup.rate)
        except InputError as error:
            if setup.design or setup.growth != 1:
                return Overfull(str(error))
            raise
        recorder, requests = Recorder(scenario, self.holdout), len(scenario.stream)
        result = scenario.run(
            setup.storage, setup.routing, [recorder], lambda sent: progress(sent / requests), setup.staging
        )
        if setup.storage == AS_RECORDED and setup.growth > 1:
            # Its own notes would blame the files for each twin that is not in the recorded slot.
            twins = f"under growth, {AS_RECORDED} put each added load as near to its original as it could"
            result = replace(result, notes=[*scenario.notes, twins])
        return Run(setup, result, recorder.detail())
