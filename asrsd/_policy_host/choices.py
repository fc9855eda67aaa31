"""Which policy of one kind should serve, and which served before. The journal keeps this.

The later word counts. An operator's choice stands until the site file names another policy than
it did, and an operator's options until the site file's options for that policy change.
"""

from dataclasses import asdict, replace
from typing import Any

from asrsd._files.site.config import Config
from asrsd._policy_host.loader import Choice, Kind, as_json, configured

CHOICES_KEPT = 10


class Choices:
    def __init__(self, kind: Kind, config: Config, saved: dict[str, Any] | None) -> None:
        self.current = configured(config, kind)
        """What to load at the next start. It has a source only if its file no longer holds that code."""
        self.serving: Choice | None = None
        """The same, as it was last loaded, and so with its source."""
        self.earlier: list[Choice] = []
        self._file = _said_in(config, kind)
        if saved:
            self.current, self._file = Choice(**saved["current"]), saved["file"]
            self.earlier = [Choice(**each) for each in (*saved["earlier"], saved["serving"]) if each]
            self.current = self.under(config)
            self.follow(config)

    def under(self, config: Config) -> Choice:
        """The choice, if this were the site file."""
        kind, name = self.current.kind, self.current.name
        said = _said_in(config, kind)
        if said["name"] != self._file["name"]:
            return configured(config, kind)
        if said["options"].get(name) != self._file["options"].get(name):
            return replace(self.current, options=configured(config, kind, name).options)
        return self.current

    def follow(self, config: Config) -> None:
        self._file = _said_in(config, self.current.kind)

    def activate(self, loaded: Choice, on_disk: bool, keep_last: bool) -> None:
        """`loaded` has taken over. With `keep_last`, the one before it is good enough to go back to."""
        if keep_last and self.serving:
            self.earlier.append(self.serving)
        while self.earlier and self.earlier[-1] in (loaded, replace(loaded, source=None)):
            self.earlier.pop()
        del self.earlier[:-CHOICES_KEPT]
        self.serving, self.current = loaded, replace(loaded, source=None) if on_disk else loaded

    def saved(self, sound: bool) -> dict[str, Any]:
        """A `sound` policy is the way back if the next start brings one that fails."""
        return {
            "current": asdict(self.current),
            "serving": asdict(self.serving) if sound and self.serving else None,
            "earlier": [asdict(choice) for choice in self.earlier],
            "file": self._file,
        }


def _said_in(config: Config, kind: Kind) -> dict[str, Any]:
    return {"name": getattr(config.policy, kind), "options": as_json(config.policy.options)}
