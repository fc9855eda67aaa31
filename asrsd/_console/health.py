"""Whether the daemon can take work."""

from asrsd._daemon.daemon import Daemon

MAX_LAG_S = 5.0


def problems(daemon: Daemon) -> dict[str, str]:
    """Why the daemon cannot take work. A crane or policy that is out is an alarm, not ill health."""
    if not daemon.started.is_set():
        return {"no_broker": "asrsd is still starting"}
    found = {}
    if not daemon.ready.is_set():
        found["no_broker"] = "asrsd is not connected to the MQTT broker"
    if alarm := daemon.engine.disk_alarm:
        found[alarm.code.value] = alarm.message
    if daemon.lag_s >= MAX_LAG_S:
        found["stuck"] = f"the control loop or a write to the journal has been stuck for {daemon.lag_s:.0f} s"
    return found
