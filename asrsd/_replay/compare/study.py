"""A study's plan: every run that was asked for, checked before any starts."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from itertools import product

from asrsd._core.model.errors import InputError
from asrsd._files.logs.workload import Workload
from asrsd._files.site.changes import KeyChange
from asrsd._files.site.config import Config
from asrsd._policy_host.loader import Kind
from asrsd._policy_host.local import quiet_stdout
from asrsd._replay.compare.designs import DesignSize, SiteDesign, SiteFile, blamed
from asrsd._replay.compare.headroom import GrowthTrial, Headroom, next_growth
from asrsd._replay.compare.refit import has_recorded_slots
from asrsd._replay.compare.running.job import ReplayJob, packed
from asrsd._replay.compare.running.policy_files import PolicyFiles
from asrsd._replay.compare.running.runner import Runner, RunWatcher
from asrsd._replay.compare.runs import Business, Overfull, Run, RunOutcome, Setup
from asrsd._replay.recorded import AS_RECORDED, AsRecorded, has_slots
from asrsd._replay.scenario import Staging, check_recorded, load_policy

MAX_RUNS = 1000
MAX_REQUESTS = 20_000_000
_READING = ("files", "timezone")  # These keys decide how the log is read.


@dataclass(frozen=True)
class StudyChoices:
    """Every combination of these is run."""

    businesses: Sequence[Business]
    vary: Sequence[Sequence[KeyChange]]
    storages: Sequence[str]
    routings: Sequence[str]
    levels: Sequence[Staging]

    def shipped_modules(self) -> list[str]:
        """Those of its policies that are safe to import once for all runs."""
        points = [*entry_points(group="asrsd.storage"), *entry_points(group="asrsd.routing")]
        modules = {point.module for point in points if point.name in (*self.storages, *self.routings)}
        return sorted(module for module in modules if module.startswith("asrsd_policies."))


class Study:
    def __init__(
        self,
        site: SiteFile,
        choices: StudyChoices,
        read: Callable[[Config], Workload],
        seed: int,
        holdout: float | None,
    ) -> None:
        """`read` reads the log for a site. A mistake in a design or a policy does not have to wait for it."""
        self.site, self.seed, self.holdout = site, seed, holdout
        designs = [SiteDesign(changes) for changes in product(*choices.vary)]
        pairs = len(choices.storages) * len(choices.routings) * len(choices.levels)
        _check_count(len(choices.businesses) * len(designs) * pairs)
        self.sizes: dict[SiteDesign, DesignSize] = {}
        self.policies: dict[str, str] = {}  # Each one's own line about itself.
        self.files, self.notes = PolicyFiles(), list[str]()
        self._loaded: set[str] = set()
        for design in designs:
            self._check(design, choices)

        readings = dict.fromkeys(map(_reading, designs))
        workloads = {reading: read(site.changed(reading)) for reading in readings}
        self.workload = workloads[_reading(designs[0])]
        self._packed = {reading: packed(workload) for reading, workload in workloads.items()}
        self._check_log(choices)
        self.setups = self._with_recorded(choices, designs)

    def job(self, setup: Setup) -> ReplayJob:
        config, aisles = self.site.changed(setup.design.changes), tuple(self.site.config.layout.aisles)
        # A job may leave this machine, and these tables, of no use to a replay, may hold secrets.
        config = config.model_copy(update={"api": None, "gateways": {}})
        return ReplayJob(setup, config, self._packed[_reading(setup.design)], aisles, self.seed, self.holdout)

    def run(self, runner: Runner, watcher: RunWatcher) -> dict[Setup, RunOutcome]:
        """In the order of the setups. The longest start first, so that the cores end together."""
        outcomes = dict(runner.outcomes(deque(sorted(self.setups, key=lambda s: -s.effort)), watcher))
        return {setup: outcomes[setup] for setup in self.setups}

    def find_headrooms(
        self,
        setups: Iterable[Setup],
        outcomes: dict[Setup, RunOutcome],
        wait_limit_s: float,
        runner: Runner,
        watcher: RunWatcher,
    ) -> dict[Setup, Headroom]:
        """The searches go side by side. One ends early at a run that fails, which is added to `outcomes`."""
        searches = {replace(setup, growth=1): setup for setup in setups}
        trials: dict[Setup, list[GrowthTrial]] = {search: [] for search in searches}
        waiting: deque[Setup] = deque()

        def note(setup: Setup, outcome: Run | Overfull) -> None:
            trial = GrowthTrial.of(setup.growth, outcome, self.sizes[setup.design].slots, wait_limit_s)
            trials.get(replace(setup, growth=1), []).append(trial)

        def go_on(search: Setup) -> None:
            growth = next_growth(trials[search], wait_limit_s)
            if growth and growth * len(self.workload.stream) <= MAX_REQUESTS:
                waiting.append(replace(search, growth=growth))

        for setup, outcome in outcomes.items():
            if isinstance(outcome, Run | Overfull):
                note(setup, outcome)
        for search in searches:
            go_on(search)
        for setup, outcome in runner.outcomes(waiting, watcher):
            if isinstance(outcome, Run | Overfull):
                note(setup, outcome)
                go_on(replace(setup, growth=1))
            else:
                outcomes[setup] = outcome
        return {setup: Headroom(trials[search]) for search, setup in searches.items()}

    def _check(self, design: SiteDesign, choices: StudyChoices) -> None:
        config = self.site.changed(design.changes)
        self.sizes[design] = DesignSize.of(config, design)
        self.notes += [note for note in self.site.notes_on(config) if note not in self.notes]
        for change in design.changes:
            tuned = change.names[2:3] if change.names[:2] == ["policy", "options"] else []
            if set(tuned) - {*choices.storages, *choices.routings}:
                raise InputError(
                    f"--vary {change.key}: no run has {tuned[0]}; name it with --storage or --routing"
                )
        kinds: Mapping[Kind, Sequence[str]] = {"storage": choices.storages, "routing": choices.routings}
        for kind, name in ((kind, name) for kind, names in kinds.items() for name in names):
            if (kind, name) != ("storage", AS_RECORDED):
                self._load(config, kind, name, design)

    def _load(self, config: Config, kind: Kind, name: str, design: SiteDesign) -> None:
        given = repr((kind, name, config.policy.plugin_dir, config.policy.options.get(name)))
        if given in self._loaded:  # To find a policy takes a twentieth of a second.
            return
        self._loaded.add(given)
        try:
            with quiet_stdout():
                loaded = load_policy(config, kind, name)
        except InputError as error:
            raise blamed([each for each in design.changes if each.names[0] == "policy"], error) from None
        self.files.add(loaded)
        self.policies[name] = _first_line(loaded.policy)

    def _check_log(self, choices: StudyChoices) -> None:
        stream, growth = self.workload.stream, max(each.growth for each in choices.businesses)
        if growth > 1 and growth * len(stream) > MAX_REQUESTS:
            raise InputError(f"--growth {growth:g} would take the log past {MAX_REQUESTS:,} requests")
        if self.holdout and stream.times_s[0] == stream.times_s[-1]:
            raise InputError(
                "--holdout needs a log that spans some time, and all of this one is of one instant"
            )

    def _with_recorded(self, choices: StudyChoices, designs: list[SiteDesign]) -> list[Setup]:
        """What the log recorded is run too, in each design that has its slots."""
        stream = self.workload.stream
        if not has_slots(stream) and AS_RECORDED not in choices.storages:
            return _setups(choices, designs)
        check_recorded(stream)
        self.policies = {AS_RECORDED: _first_line(AsRecorded)} | self.policies
        choices = replace(choices, storages=list(dict.fromkeys([AS_RECORDED, *choices.storages])))
        lacking = {
            each
            for each in designs
            if each and not has_recorded_slots(self.site.changed(each.changes).layout, stream)
        }
        if lacking:
            self.notes.append(f"{AS_RECORDED} is left out for a design that lacks some of the log's slots")
        setups = [s for s in _setups(choices, designs) if s.storage != AS_RECORDED or s.design not in lacking]
        if not setups:
            raise InputError(f"no design has all the log's slots, so {AS_RECORDED} cannot be run")
        _check_count(len(setups))
        return setups


def _setups(choices: StudyChoices, designs: Sequence[SiteDesign]) -> list[Setup]:
    axes = choices.businesses, designs, choices.storages, choices.routings, choices.levels
    return list(
        dict.fromkeys(
            Setup(
                storage, routing, work.rate, "off" if storage == AS_RECORDED else level, work.growth, design
            )
            for work, design, storage, routing, level in product(*axes)
        )
    )


def _check_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"that is {runs:,} runs; the limit is {MAX_RUNS:,}")


def _reading(design: SiteDesign) -> tuple[KeyChange, ...]:
    return tuple(change for change in design.changes if change.names[0] in _READING)


def _first_line(policy: type) -> str:
    return (policy.__doc__ or "It has no description.").strip().partition("\n")[0].replace("`", "")[:300]
