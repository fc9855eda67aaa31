"""Trying every policy that a site file names or holds, each in a worker and on an empty rack."""

import sys
import time

from asrsd._core.model.advice import Snapshot
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config
from asrsd._messages.fields import unknown
from asrsd._policy_host import starting
from asrsd._policy_host.loader import KINDS, Choice, available, configured, folders_of


async def check_policies(config: Config) -> list[str]:
    """Their labels. Raises InputError for the first that fails."""
    folders = folders_of(config)
    if folders.plugins and not folders.plugins.is_dir():
        raise InputError(f"policy.plugin_dir: there is no folder {folders.plugins}")
    known = {kind: available(kind, folders) for kind in KINDS}
    for name in config.policy.options.keys() - known["storage"].keys() - known["routing"].keys():
        raise InputError(f"policy.options: {unknown('policy', name, known['storage'] | known['routing'])}")
    labels = []
    for kind, names in known.items():
        others = [
            name for name, origin in names.items() if origin.endswith(".py") or name in config.policy.options
        ]
        for name in dict.fromkeys([getattr(config.policy, kind), *others]):
            labels.append(await _try(config, configured(config, kind, name)))
    return labels


async def _try(config: Config, choice: Choice) -> str:
    aisles = list(config.layout.aisles.values())
    empty = Snapshot(time.time(), {aisle.name: b"\1" * len(aisle.column) for aisle in aisles}, [], [])
    worker = await starting.spawn(choice, config)
    worker.on_print = lambda line: print(line, file=sys.stderr)
    try:
        identity = await starting.load(worker, choice, config)
        await starting.send_snapshot(worker, choice, empty, None)
        await starting.run_smoke_test(worker, choice, config.policy.deadline_s)
    finally:
        worker.stop()
    return identity.label
