"""Every alarm that asrsd can raise, with its cause and its remedy. The runbook is made from this."""

from dataclasses import dataclass
from enum import StrEnum


class AlarmCode(StrEnum):
    """`{}` in a remedy stands for the alarm's subject."""

    cause: str
    remedy: str

    def __new__(cls, code: str, cause: str = "", remedy: str = "") -> "AlarmCode":
        member = str.__new__(cls, code)
        member._value_, member.cause, member.remedy = code, cause, remedy
        return member

    CRANE_OFFLINE = (
        "crane_offline",
        "The broker sent the crane's will, or no state came for `crane_silent_s`. Its work waits, and new "
        "work avoids the aisle.",
        "Check the crane's power, gateway and network. It takes work again by itself when it reports.",
    )
    CRANE_NOT_AUTOMATIC = (
        "crane_not_automatic",
        "The crane is in manual or fault mode. Its work waits, and new work avoids the aisle.",
        "Deal with the crane and put it in automatic. It carries on from where it stopped.",
    )
    CRANE_STALLED = (
        "crane_stalled",
        "No step has finished for `step_alarm_s`. The command stays in flight.",
        "Look at the crane. To break the step off, switch it to manual and back to automatic.",
    )
    CRANE_UNREADABLE = (
        "crane_unreadable",
        "A state message was malformed, and was ignored. The alarm names the field.",
        "Correct the state message in the crane's gateway, then clear this alarm.",
    )
    COMMAND_UNANSWERED = (
        "command_unanswered",
        "The crane reports, but has not taken a command for `command_alarm_s`. The command is being "
        "repeated.",
        "Check that the gateway may read its command topic. To free the work: asrsd ctl withdraw {}",
    )
    CRANE_REBOOTED = (
        "crane_rebooted",
        "The crane lost its memory during a command, so nobody knows how far it got.",
        "Find each load named, and say where it is: asrsd ctl locate LOAD PLACE",
    )
    FORK_MISMATCH = (
        "fork_mismatch",
        "The fork is loaded where the record has it empty, or the reverse.",
        "Look at the fork, and say where each load is: asrsd ctl locate LOAD PLACE. "
        "If the record is right as it stands: asrsd ctl confirm {}",
    )
    CRANE_ERROR = (
        "crane_error",
        "The crane stopped with an error that asrsd cannot work around, or broke the crane rules.",
        "Find the cause at the crane, and check that the site file matches it. "
        "Correct any load with asrsd ctl locate, then: asrsd ctl confirm {}",
    )
    JOURNAL_BEHIND = (
        "journal_behind",
        "The crane has run a command that the journal lacks. The journal is new or old, or something else "
        "commands the crane.",
        "Make sure that nothing else commands this crane. Check the aisle's stock, "
        "correct it with asrsd ctl locate, then: asrsd ctl confirm {}",
    )
    STOCK_UNCONFIRMED = (
        "stock_unconfirmed",
        "The journal was restored from a backup, and may be behind the rack.",
        "Count the aisle and apply the count with asrsd ctl reconcile. Cancel the requests that were done "
        "in the meantime, then: asrsd ctl confirm {}",
    )
    LOAD_IN_DOUBT = (
        "load_in_doubt",
        "A label or a scan shows that the crane has moved another pallet than the record says.",
        "Read the label of each load named, and say where it is: asrsd ctl locate LOAD PLACE. "
        "If the record is right as it stands: asrsd ctl confirm {}",
    )
    SENSOR_SUSPECT = (
        "sensor_suspect",
        "The crane met `max_surprises` surprises of one kind in a row, such as slots that should not be "
        "empty.",
        "Look at the slots named. If the sensor was wrong, mend it, then: asrsd ctl undo {}. "
        "If it was right: asrsd ctl confirm {}",
    )
    ORDER_IN_DOUBT = (
        "order_in_doubt",
        "Another pallet than the record's may be first on a conveyor. That conveyor waits, unless the fork "
        "reads labels.",
        "Read the label of the first pallet at {}. If it is the load named: asrsd ctl locate LOAD {}. "
        "If not, scan that load again or cancel its store.",
    )
    REQUEST_WAITING = (
        "request_waiting",
        "Requests have waited for longer than `wait_alarm_s` on something outside the daemon. The alarm "
        "says on what.",
        "Deal with what the requests wait for, or cancel them: asrsd ctl cancel REQUEST",
    )
    POSITION_MISSING = (
        "position_missing",
        "A group has waited for longer than `wait_alarm_s` for a position that no request has.",
        "Have the WMS send the request for that position. If it will not come: asrsd ctl skip {}",
    )
    SEQUENCE_BROKEN = (
        "sequence_broken",
        "A request came for a position that its group had given away or gone past, so a truck may be in "
        "the wrong order or lack a load. Often a name was used again too soon.",
        "Check what has come out for group {} against its loading list, and have the WMS give each truck "
        "a name of its own. Then clear this alarm.",
    )
    HELD_LOAD_LEFT = (
        "held_load_left",
        "A load was held or expired when the crane had already set off with it for a retrieval by product.",
        "Stop the load at the output station and tell the WMS, then clear this alarm.",
    )
    SLOT_OCCUPIED = (
        "slot_occupied",
        "A crane found something in a slot that should be empty. The slot is blocked, and a load for it "
        "goes to another.",
        "See what is in the slot. Remove it, or record it with asrsd ctl locate. Then: asrsd ctl unblock {}",
    )
    SLOT_EMPTY = (
        "slot_empty",
        "A pick found nothing. The slot is blocked, and its load is missing.",
        "See that the slot is really empty, then: asrsd ctl unblock {}",
    )
    LOAD_MISSING = (
        "load_missing",
        "A load was not where the record had it. A retrieval of that load fails, and one by product takes "
        "another.",
        "Look for the load, and say where it is, or that it is gone: asrsd ctl locate {} PLACE",
    )
    COUNT_SHORT = (
        "count_short",
        "A count lacked more than five loads. They are missing, and their slots take no other load.",
        "List them with asrsd ctl inventory --missing. Count their slots again, and apply that count with "
        "asrsd ctl reconcile. Add --absent gone to write off those that it still lacks.",
    )
    STATION_EMPTY = (
        "station_empty",
        "A pick found no load at an input. It is tried again between other work.",
        "Bring the load to the station; the crane keeps trying. If it won't come: asrsd ctl cancel REQUEST",
    )
    STATION_FULL = (
        "station_full",
        "An output cannot take a load, so its retrievals wait. After `station_full_s`, a load on the fork "
        "is put back if other work waits.",
        "Clear the station. Its retrievals resume by themselves.",
    )
    UNEXPECTED_LOAD = (
        "unexpected_load",
        "A scanner saw a pallet that no store names, or could not read its label. Other pallets keep "
        "flowing.",
        "Leave the pallet where it is: the crane takes it to an output. Collect it there. If a store waits "
        "for it, relabel it and send it in again, or cancel that store. Then clear this alarm. "
        "If it was taken off the conveyor: asrsd ctl locate PALLET gone",
    )
    PALLET_NOT_BACK = (
        "pallet_not_back",
        "A pallet that is out for a merge or a split has not been scanned ten minutes after `handling_s`.",
        "Finish the merge or split and scan the pallet. Its station's conveyor waits for it.",
    )
    NO_SLOT = (
        "no_slot",
        "A store lost its room after it was accepted. The store fails, and its load is taken to an output.",
        "Take the load from the output station. Unblock or empty some slots, then clear this alarm.",
    )
    FORK_STUCK = (
        "fork_stuck",
        "No slot or output can take the load on the fork, so the aisle waits.",
        "Clear a full output, unblock a slot in this aisle, request the load, "
        "or take it off and use asrsd ctl locate.",
    )
    FORK_OUT_OF_SERVICE = (
        "fork_out_of_service",
        "One of a crane's forks reports a fault, or is paused with a load on it. The others work on, and "
        "slots that only this one reaches are blocked.",
        "Mend the fork, or end its pause: asrsd ctl resume CRANE --fork N. If its load is taken off, say "
        "where it is: asrsd ctl locate LOAD PLACE",
    )
    CONVEYOR_STUCK = (
        "conveyor_stuck",
        "No slot can take a pallet that is going back into the rack, or the pallet itself blocks "
        "the retrieval that would free one.",
        "Unblock a slot in this aisle, or request a load from it, or take the pallet off "
        "and use asrsd ctl locate. The conveyor at {} waits for it.",
    )
    CONVEYOR_OFFLINE = (
        "conveyor_offline",
        "The broker sent the will of a conveyor's PLC, or no state came for `crane_silent_s`. No pallet is "
        "sent that way.",
        "Check the PLC's power, gateway and network. Its pallets move on by themselves when it reports.",
    )
    CONVEYOR_UNREADABLE = (
        "conveyor_unreadable",
        "A conveyor's state was malformed, and was ignored. The alarm names the field.",
        "Correct the state message in the conveyor's gateway, then clear this alarm.",
    )
    SEGMENT_STOPPED = (
        "segment_stopped",
        "A PLC reports a segment as out of service. Pallets take another way, circle or wait.",
        "Deal with the segment and start it again. Its pallets then move on by themselves.",
    )
    PALLET_LATE = (
        "pallet_late",
        "A pallet has not reached its next point, though the way is clear, or its route was not taken.",
        "Look at the conveyor, and free the pallet. If it is not there: asrsd ctl locate {} missing",
    )
    PALLET_IN_DOUBT = (
        "pallet_in_doubt",
        "A count or a label on the conveyor has disagreed with the record, so this pallet may be another. "
        "It moves on, but none of its requests completes until a scanner or a person has read its label.",
        "Read the label of the pallet at the point named, and say which it is: asrsd ctl locate LOAD PLACE",
    )
    NO_WAY = (
        "no_way",
        "A pallet stands on the conveyor, and no open way leads to anywhere that it may go.",
        "Start the stopped segments, or open a closed station with asrsd ctl open. Or take the pallet "
        "off and say so: asrsd ctl locate {} gone",
    )
    POLICY_FAULT = (
        "policy_fault",
        "A policy crashed, hung or gave an illegal answer.",
        "Work goes on under the fallback. Mend the plugin, or change it with asrsd ctl policy set. "
        "Then clear this alarm.",
    )
    POLICY_REVERTED = (
        "policy_reverted",
        "A new policy kept failing, so the one before it serves again.",
        "Try the plugin with asrsd plugin test before you set it again, then clear this alarm.",
    )
    DISK_FULL = (
        "disk_full",
        "The journal cannot be written. New requests and orders get `try_later`. Cranes finish their cycle, "
        "and then show as offline.",
        "Free space on the journal's disk, or mend the disk. asrsd resumes by itself.",
    )
    WEBHOOK_BEHIND = (
        "webhook_behind",
        "The WMS has not taken a post of the webhook for `alarm_s`. The cranes work on, and its messages "
        "wait in the journal.",
        "Check the WMS's receiver and the network to it. asrsd keeps trying, and catches up by itself.",
    )
    DATABASE_AWAY = (
        "database_away",
        "The standby's database cannot be written. New requests and orders get `try_later`. Cranes finish "
        "their cycle, and then show as offline.",
        "Bring PostgreSQL or its network back, and asrsd resumes by itself. To work without it, have an "
        "engineer stop the other daemons, set standby.alone = true on this one, and restart it.",
    )
    DATABASE_WENT_BACK = (
        "database_went_back",
        "The standby's database had lost part of its log, as after its own restore. The daemon that was "
        "last active has replaced the log by its journal.",
        "Find out why PostgreSQL lost commits. Then clear this alarm.",
    )
    STANDBY_ABSENT = (
        "standby_absent",
        "No other daemon reports to the database, so none would take over.",
        "Start asrsd on the other computer, or mend its way to the database.",
    )
    STANDBY_BEHIND = (
        "standby_behind",
        "A standby is loading a snapshot, or is over three seconds behind the log. It cannot take over "
        "until it has caught up.",
        "Wait for {} to catch up. If it does not, look at its log and its disk.",
    )
    STANDBY_UNFIT = (
        "standby_unfit",
        "A standby has another site file, other plugins or another version, or something keeps it from "
        "taking over. The alarm says what.",
        "Mend what the alarm names on {}, and restart asrsd there. If the difference is an upgrade, finish "
        "it with a handover.",
    )
    RUNNING_ALONE = (
        "running_alone",
        "The site file has `standby.alone`, so the daemon works without the database and has no standby.",
        "When the database is back, remove standby.alone and restart asrsd on {}. Then start the others.",
    )
    CLOCK_JUMPED = (
        "clock_jumped",
        "The wall clock jumped by over a minute. Timeouts and retention do not follow it.",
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

TRAFFIC = (
    AlarmCode.CONVEYOR_OFFLINE,
    AlarmCode.SEGMENT_STOPPED,
    AlarmCode.PALLET_LATE,
    AlarmCode.PALLET_IN_DOUBT,
    AlarmCode.NO_WAY,
)
"""These are worked out from the conveyors' state, as `CONDITIONS` are from an aisle's."""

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
    AlarmCode.FORK_OUT_OF_SERVICE,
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
