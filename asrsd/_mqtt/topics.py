"""The topic that carries each kind of message from the daemon."""

from asrsd._messages.outgoing import Outgoing


def topic_of(message: Outgoing) -> str:
    """Below the site's root."""
    return f"crane/{message.to}/command" if message.kind == "command" else message.kind
