"""The topics that carry the daemon's messages, and the states that it hears."""

from asrsd._core.model.site import Site
from asrsd._messages.outgoing import Outgoing


def state_topics(site: Site) -> list[str]:
    """A site without conveyors needs no access to theirs."""
    return ["crane/+/state", *(["conveyor/+/state"] if site.network.plc_of else [])]


def topic_of(message: Outgoing) -> str:
    """Below the site's root."""
    if message.kind == "route":
        return f"conveyor/{message.to}/route"
    return f"crane/{message.to}/command" if message.kind == "command" else message.kind
