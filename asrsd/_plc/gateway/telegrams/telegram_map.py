"""The map of a crane's PLC that exchanges telegrams."""

from asrsd._plc.gateway.handshake.memory import ENDS, Writes
from asrsd._plc.gateway.maps.addressing import FIELDS, aisle_code
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.plc_map import PlcMap
from asrsd._plc.gateway.maps.templates import Template
from asrsd._plc.gateway.telegrams.catalogue import Catalogue
from asrsd._plc.gateway.telegrams.layouts import TYPE


class TelegramMap(PlcMap):
    is_acknowledged = True  # A telegram needs no edge.
    withdraws = False

    @property
    def task_key(self) -> str:
        return self.telegrams[Writes.START][-1].layout.key

    def templates(self, what: Writes) -> list[Template]:
        return [each for outgoing in self.telegrams[what] for each in outgoing.templates]

    def reads_back(self, what: Writes) -> bool:
        """The ledger notes each write as it queues the telegrams."""
        return True

    def _bind_signals(self) -> None:
        file = self.file
        unused = {"to_plc": file.to_plc, "from_plc": file.from_plc, "task.body": file.task.body}
        for key in (key for key, given in (unused | {"task.canary": file.task.canary}).items() if given):
            raise MapError(
                key, "a map of telegrams has none; its fields and their values are under telegrams"
            )
        self.catalogue = catalogue = Catalogue(file, {"aisle": aisle_code(file, self.aisle)})
        self.signals = self.from_plc = catalogue.signals
        # The next word of the PLC may come only with the next request, or with a repeat.
        asked_s = file.heartbeat.every_s if catalogue.life else 0
        self.settle_s = file.link.settle_s + max(asked_s, file.link.timeout_s if catalogue.replies else 0)

    def _bind_writes(self) -> None:
        task, catalogue, status = self.file.task, self.catalogue, self.status
        delete = task.acknowledge if task.delete is None else task.delete
        given = task.model_dump() | {"delete": delete, "keep": delete if task.keep is None else task.keep}
        self.telegrams = {what: catalogue.several(given.get(what), f"task.{what}", FIELDS) for what in Writes}
        if not self.telegrams[Writes.START]:
            raise MapError("task.start", "name the telegram that gives the PLC its task")
        self.deletes = bool(delete)
        self.has_sensor = bool(status["loaded"])
        self.crane_names = frozenset().union(
            *(status[name].names for name in ("automatic", "fault", "ready", "loaded", "label_valid")),
            *(each.names for each in (self.delete_when, *self.full.values())),
            (each.name for each in (self.label, self.column, self.level) if each),
        )
        """Their latest values count, whichever telegram brought them."""
        self.reason_names = frozenset().union(
            *(each.names for each in self.errors.values()),
            self.fault_texts,
            [self.fault_text.name] if self.fault_text else [],
        )
        self.task_names = frozenset().union(*(status[name].names for name in ("idle", "running", *ENDS)))
        finishing = [
            each for each in catalogue.received if status["finished"].can_be_told([*each.told, TYPE])
        ]
        self.keeps_ends = all(
            each.reply or status["idle"].can_be_told([*each.told, TYPE]) for each in finishing
        )
        """The end of a task is still heard of if it comes while the gateway is away."""

    def _check_task(self) -> None:
        super()._check_task()
        news = [each for each in self.catalogue.received if not each.is_acknowledgement]
        passing = {
            TYPE,
            *(field.name for each in news for field in each.header if field.name in each.when.names),
        }
        for name in ("automatic", "fault", "ready", "loaded") if len(news) > 1 else ():
            for signal in self.status[name].names & passing:
                problem = "this changes with every telegram. Test a field of the body, or a signal of `sets`"
                raise MapError(f"status.{name}.{signal}", problem)
        is_repeated = self.catalogue.knows_repeats != "never"
        for each in self.telegrams[Writes.START]:
            if is_repeated and self.catalogue.is_awaited(each.layout.name) and not each.layout.sequence:
                raise MapError(
                    each.layout.key, "it has no sequence number, so a repeat would run its task again"
                )
