"""Every alarm that asrsd can raise, with what to do about it. The runbook lists the same."""

from dataclasses import dataclass
from enum import StrEnum


class AlarmCode(StrEnum):
    """`{}` in a remedy stands for the alarm's subject."""

    remedy: str

    def __new__(cls, code: str, remedy: str = "") -> "AlarmCode":
        member = str.__new__(cls, code)
        member._value_, member.remedy = code, remedy
        return member

    CRANE_OFFLINE = (
        "crane_offline",
        "Check the crane's power, gateway and network. It takes work again by itself when it reports.",
    )
    CRANE_NOT_AUTOMATIC = (
        "crane_not_automatic",
        "Deal with the crane and put it in automatic. It carries on from where it stopped.",
    )
    CRANE_STALLED = (
        "crane_stalled",
        "Look at the crane. To break the step off, switch it to manual and back to automatic.",
    )
    CRANE_UNREADABLE = (
        "crane_unreadable",
        "Correct the state message in the crane's gateway, then clear this alarm.",
    )
    COMMAND_UNANSWERED = (
        "command_unanswered",
        "Check that the gateway may read its command topic. To free the work: asrsd ctl withdraw {}",
    )
    CRANE_REBOOTED = (
        "crane_rebooted",
        "Find each load named, and say where it is: asrsd ctl locate LOAD PLACE",
    )
    FORK_MISMATCH = (
        "fork_mismatch",
        "Look at the fork, and say where each load is: asrsd ctl locate LOAD PLACE. "
        "If the record is right as it stands: asrsd ctl confirm {}",
    )
    CRANE_ERROR = (
        "crane_error",
        "Find the cause at the crane, and check that the site file matches it. "
        "Correct any load with asrsd ctl locate, then: asrsd ctl confirm {}",
    )
    JOURNAL_BEHIND = (
        "journal_behind",
        "Make sure that nothing else commands this crane. Check the aisle's stock, "
        "correct it with asrsd ctl locate, then: asrsd ctl confirm {}",
    )
    STOCK_UNCONFIRMED = (
        "stock_unconfirmed",
        "Check the aisle's stock and conveyors, correct them with asrsd ctl locate, "
        "then: asrsd ctl confirm {}",
    )
    LOAD_IN_DOUBT = (
        "load_in_doubt",
        "Read the label of each load named, and say where it is: asrsd ctl locate LOAD PLACE. "
        "If the record is right as it stands: asrsd ctl confirm {}",
    )
    SENSOR_SUSPECT = (
        "sensor_suspect",
        "Look at the slots named. If the sensor was wrong, mend it, then: asrsd ctl undo {}. "
        "If it was right: asrsd ctl confirm {}",
    )
    ORDER_IN_DOUBT = (
        "order_in_doubt",
        "Read the label of the first pallet at {}. If it is the load named: asrsd ctl locate LOAD {}. "
        "If not, scan that load again or cancel its store.",
    )
    REQUEST_WAITING = (
        "request_waiting",
        "Deal with what the requests wait for, or cancel them: asrsd ctl cancel REQUEST",
    )
    POSITION_MISSING = (
        "position_missing",
        "Have the WMS send the request for that position. If it will not come: asrsd ctl skip {}",
    )
    HELD_LOAD_LEFT = (
        "held_load_left",
        "Stop the load at the output station and tell the WMS, then clear this alarm.",
    )
    SLOT_OCCUPIED = (
        "slot_occupied",
        "See what is in the slot. Remove it, or record it with asrsd ctl locate. Then: asrsd ctl unblock {}",
    )
    SLOT_EMPTY = (
        "slot_empty",
        "See that the slot is really empty, then: asrsd ctl unblock {}",
    )
    LOAD_MISSING = (
        "load_missing",
        "Look for the load, and say where it is, or that it is gone: asrsd ctl locate {} PLACE",
    )
    STATION_EMPTY = (
        "station_empty",
        "Bring the load to the station; the crane keeps trying. If it won't come: asrsd ctl cancel REQUEST",
    )
    STATION_FULL = (
        "station_full",
        "Clear the station. Its retrievals resume by themselves.",
    )
    UNEXPECTED_LOAD = (
        "unexpected_load",
        "Leave the pallet where it is: the crane takes it to an output. Collect it there, then clear "
        "this alarm. If it was taken off the conveyor: asrsd ctl locate PALLET gone",
    )
    PALLET_NOT_BACK = (
        "pallet_not_back",
        "Finish the merge or split and scan the pallet. Its station's conveyor waits for it.",
    )
    NO_SLOT = (
        "no_slot",
        "Take the load from the output station. Unblock or empty some slots, then clear this alarm.",
    )
    FORK_STUCK = (
        "fork_stuck",
        "Unblock a slot in this aisle, or request the load, or take it off and use asrsd ctl locate.",
    )
    CONVEYOR_STUCK = (
        "conveyor_stuck",
        "Unblock a slot in this aisle, or request a load from it, or take the pallet off "
        "and use asrsd ctl locate. The conveyor at {} waits for it.",
    )
    POLICY_FAULT = (
        "policy_fault",
        "Work goes on under the fallback. Mend the plugin, or change it with asrsd ctl policy set. "
        "Then clear this alarm.",
    )
    POLICY_REVERTED = (
        "policy_reverted",
        "Try the plugin with asrsd plugin test before you set it again, then clear this alarm.",
    )
    DISK_FULL = (
        "disk_full",
        "Free space on the journal's disk, or mend the disk. asrsd resumes by itself.",
    )
    CLOCK_JUMPED = (
        "clock_jumped",
        "Check the computer's time service: deadlines and event times follow it. Then clear this alarm.",
    )


HOLDS = (
    AlarmCode.CRANE_REBOOTED,
    AlarmCode.FORK_MISMATCH,
    AlarmCode.CRANE_ERROR,
    AlarmCode.JOURNAL_BEHIND,
    AlarmCode.STOCK_UNCONFIRMED,
    AlarmCode.LOAD_IN_DOUBT,
    AlarmCode.SENSOR_SUSPECT,
)
"""While one of these stands, its crane gets no command."""

CONDITIONS = (
    AlarmCode.CRANE_OFFLINE,
    AlarmCode.CRANE_NOT_AUTOMATIC,
    AlarmCode.CRANE_STALLED,
    AlarmCode.COMMAND_UNANSWERED,
    AlarmCode.STATION_EMPTY,
    AlarmCode.STATION_FULL,
    AlarmCode.ORDER_IN_DOUBT,
    AlarmCode.PALLET_NOT_BACK,
    AlarmCode.FORK_STUCK,
    AlarmCode.CONVEYOR_STUCK,
    AlarmCode.REQUEST_WAITING,
)
"""These are worked out from an aisle's state after each change, so they show exactly while they are true."""


@dataclass(slots=True)
class Alarm:
    code: AlarmCode
    subject: str
    message: str
    since: float

    @property
    def id(self) -> str:
        return alarm_id(self.code, self.subject)

    @property
    def remedy(self) -> str:
        return self.code.remedy.replace("{}", self.subject)


def alarm_id(code: AlarmCode, subject: str) -> str:
    return f"{code}:{subject}"
