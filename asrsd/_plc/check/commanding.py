"""The rules that need commands. A docstring is the rule as it is reported.

Whatever a faulty crane might take by mistake is harmless: it has no steps, or stays within the
aisle, and the fork enters the rack only in the lane of the slot that the user named.
"""

import asyncio
from collections.abc import Callable
from typing import Any, Literal

from asrsd._core.model.crane import CraneState, Step
from asrsd._plc.check.connection import Broken, Connection, NotTried

PALLET = "TEST"
HANDS_S = 180.0
_IGNORED_AFTER_S = 1.5
_AT_ONCE_S = 0.5

Tell = Callable[[str], None]
_Do = Literal["pick", "drop"]


def _expect(state: CraneState, **wanted: object) -> None:
    wrong = [
        f"{name} was {_word(getattr(state, name))} in place of {_word(value)}"
        for name, value in wanted.items()
        if getattr(state, name) != value
    ]
    if wrong:
        raise Broken(f"after command {state.seq}, " + ", and ".join(wrong))


def _word(value: object) -> str:
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


async def _expect_ignored(crane: Connection, command: dict[str, Any], what: str) -> None:
    def gist(state: CraneState) -> object:
        return state.seq, state.done, state.busy, state.error

    before = gist(crane.state)
    crane.send(command)
    if await crane.until(lambda state: gist(state) != before, _IGNORED_AFTER_S):
        raise Broken(f"it acted on {what}")


def _needs_travel(crane: Connection) -> None:
    if crane.state.travels is False:
        raise NotTried("its PLC has no task that only travels")


async def _handle(crane: Connection, *steps: tuple[_Do, str, str | None], fork: int = 0) -> None:
    """Run picks and drops, each with the error that it should give.

    They go one at a time, unless the crane needs a pick's drop in the same command.
    """
    rest, fork = list(steps), fork or crane.forks[0]
    while rest:
        do, at, error = rest.pop(0)
        command = [Step(do, at, PALLET, fork)]
        if crane.state.whole_moves:
            command.append(
                Step("drop", crane.aisle.outputs[0].name if error else rest.pop(0)[1], PALLET, fork)
            )
        state = await crane.run(crane.command(command))
        loaded = command[-1].do == "pick" and not error
        _expect(state, done=0 if error else len(command), error=error, loaded=loaded)
        if state.forks and state.loaded_forks != ({fork} if loaded else set()):
            seen = sorted(state.loaded_forks) or "none"
            raise Broken(f"after a {command[-1].do} with fork {fork}, the loaded forks were {seen}")


# With an empty fork


async def moves(crane: Connection) -> None:
    """It runs a command's steps in order, counts them in `done`, and reports its position."""
    _needs_travel(crane)
    trip = crane.trip()
    for steps in (trip[:1], trip[::-1], trip[1:]):
        end = crane.site.place(steps[-1].at)
        state = await crane.run(crane.command(steps))
        _expect(state, done=len(steps), error=None, loaded=False, column=end.column, level=end.level)


async def no_steps(crane: Connection) -> None:
    """A command with no steps ends at once."""
    _expect(await crane.run(crane.command()), done=0, error=None)


async def on_change(crane: Connection) -> None:
    """It publishes a change at once: within half a second, at best of three."""
    clock, times_s = asyncio.get_running_loop().time, []
    for _ in range(3):
        # Straight after one state, the next heartbeat is furthest away.
        await crane.until(lambda state: True, crane.site.timeouts.crane_silent_s)
        began_s = clock()
        await crane.start(command := crane.command(crane.trip()[1:]))
        times_s.append(clock() - began_s)
        await crane.rest(command)
        if times_s[-1] < _AT_ONCE_S:
            return
    raise Broken(f"it took at least {min(times_s):.1f} s to show a command")


async def unknown_fields(crane: Connection) -> None:
    """It ignores fields that it does not know."""
    command = crane.command(crane.trip()[1:])
    command["steps"][0]["added_later"] = 1
    _expect(await crane.run(command | {"added_later": {"text": "x"}}), done=1, error=None)


async def own_boot(crane: Connection) -> None:
    """It ignores a command whose `boot` is not its own."""
    await _expect_ignored(crane, crane.command() | {"boot": crane.state.boot ^ 1}, "another boot's command")


async def higher_seq(crane: Connection) -> None:
    """It ignores a command whose `seq` is not above its own, so none runs twice."""
    await crane.run(command := crane.command(crane.trip()[1:]))
    await _expect_ignored(crane, command, "a repeat of its last command")
    await _expect_ignored(crane, command | {"steps": []}, "the withdrawal of a command that it had run")
    await _expect_ignored(crane, command | {"seq": command["seq"] - 1, "steps": []}, "an older command")


async def while_busy(crane: Connection) -> None:
    """While busy it takes no command, keeps none for later, and finishes its own."""
    _needs_travel(crane)
    await crane.start(command := crane.command(crane.trip()))
    clock = asyncio.get_running_loop().time
    sent_s, later = clock(), crane.command()
    if crane.state.busy:
        crane.send(command | {"steps": []})
        crane.send(later)
    state = await crane.rest(command)
    if state.done == len(command["steps"]) and clock() - sent_s < _AT_ONCE_S:
        await crane.until(lambda state: state.seq == later["seq"], _IGNORED_AFTER_S)
        raise NotTried("it did not report being busy for long enough")
    if state.seq != command["seq"] or await crane.until(lambda s: s.seq != command["seq"], _IGNORED_AFTER_S):
        raise Broken("it took a command that came while it was busy")
    _expect(state, done=len(command["steps"]), error=None)


async def failed_step(crane: Connection) -> None:
    """A drop with an empty fork stops it with `fork_empty`, and later steps do not run."""
    away, home = crane.trip()
    empty = crane.slot or crane.aisle.outputs[0].name  # The test pallet may stand on that station.
    state = await crane.run(crane.command([home, Step("drop", empty, PALLET, crane.forks[0]), away]))
    _expect(state, done=1, error="fork_empty")
    middle = crane.site.place(away.at)
    is_apart = crane.aisle.travel_s(middle, crane.site.place(empty)) > 0
    if (
        is_apart
        and state.travels is not False
        and (state.column, state.level) == (middle.column, middle.level)
    ):
        raise Broken("it ran the step after the one that failed")


async def bad_command(crane: Connection) -> None:
    """A step that it does not understand stops it with `bad_command`."""
    command = crane.command(crane.trip()[1:])
    command["steps"][0]["do"] = "no_such_step"
    _expect(await crane.run(command), done=0, error="bad_command")


async def error_stays(crane: Connection) -> None:
    """An error stays in its state until the next command, which clears it."""
    if crane.state.error is None:
        raise NotTried("it has reported no error")
    if await crane.until(lambda state: state.error is None, _IGNORED_AFTER_S):
        raise Broken("its error went away by itself")
    _expect(await crane.run(crane.command(crane.trip()[1:])), done=1, error=None)


async def each_fork(crane: Connection) -> None:
    """It obeys a step's `fork`, and shows a step's error on that fork alone."""
    empty = crane.slot or crane.aisle.outputs[0].name
    for fork in crane.forks:
        state = await crane.run(crane.command([Step("drop", empty, PALLET, fork)]))
        _expect(state, done=0, error="fork_empty")
        erring = [number for number, each in enumerate(state.forks or (), 1) if each.error]
        if erring != [fork]:
            raise Broken(f"a step of fork {fork} failed, and the forks with an error were {erring or 'none'}")


async def together(crane: Connection) -> None:
    """It takes steps that are `together`. If the first fails, `done` stops before it."""
    station = next((each for each in crane.aisle.outputs if each.forks[1:]), None)
    if station is None or (crane.slot and station is crane.aisle.inputs[0]):
        raise NotTried("it needs an empty output with several `forks`, so run it without --slot too")
    steps = [Step("drop", station.name, PALLET, fork, bool(n)) for n, fork in enumerate(station.forks)]
    _expect(await crane.run(crane.command(steps)), done=0, error="fork_empty", loaded=False)


async def changes_aisle(crane: Connection) -> None:
    """It goes to each step's `aisle`, and reports the one that it is in."""
    _needs_travel(crane)
    for aisle in [*(each for each in crane.aisles if each is not crane.aisle), crane.aisle]:
        state = await crane.run(crane.command([Step("move", aisle.stations[0].name)]))
        _expect(state, done=1, error=None, aisle=aisle.name)


# With a pallet


async def empty_slot(crane: Connection, slot: str) -> None:
    """A pick at an empty slot stops it with `slot_empty`."""
    await _handle(crane, ("pick", slot, "slot_empty"))


async def with_pallet(crane: Connection, slot: str) -> None:
    """It stores and retrieves a pallet, and `loaded` follows the fork."""
    way_in, way_out = crane.aisle.inputs[0].name, crane.aisle.outputs[0].name
    steps: list[tuple[_Do, str]] = [("pick", way_in), ("drop", slot), ("pick", slot), ("drop", way_out)]
    await _handle(crane, *((do, at, None) for do, at in steps[:2]))
    for fork in crane.forks[1:]:
        await _handle(crane, ("pick", slot, None), ("drop", slot, None), fork=fork)
    await _handle(crane, *((do, at, None) for do, at in steps[2:]))


async def deep_lane(crane: Connection, slot: str) -> None:
    """It obeys `depth`, and a load in front of a back slot stops it with `slot_blocked`."""
    front = crane.aisle.slots[crane.aisle.front_of[crane.site.slots[slot].index]].name
    steps: list[tuple[_Do, str, str | None]] = [
        ("pick", crane.aisle.inputs[0].name, None),
        ("drop", slot, None),
        ("pick", front, "slot_empty"),  # A crane that ignores `depth` finds the pallet here.
        ("pick", slot, None),
        ("drop", front, None),
        ("pick", slot, "slot_blocked"),
        ("pick", front, None),
        ("drop", crane.aisle.outputs[0].name, None),
    ]
    await _handle(crane, *steps)


# With a person at the crane


async def manual_mode(crane: Connection, tell: Tell) -> None:
    """Leaving automatic ends a command with `aborted`; then it takes none, and the error stays."""
    _needs_travel(crane)
    tell("The crane now goes to and fro. While it moves, switch it to manual.")
    clock = asyncio.get_running_loop().time
    ends_s = clock() + HANDS_S
    while crane.state.mode == "automatic":
        if clock() > ends_s:
            raise NotTried("it never left automatic mode")
        try:
            await crane.run(crane.command(crane.trip()))
        except Broken:
            if crane.state.mode == "automatic" or crane.state.busy:
                raise
    stopped = crane.state
    try:
        await _expect_ignored(crane, crane.command(), f"a command in {stopped.mode} mode")
    finally:
        tell("Switch it back to automatic.")
    back = await crane.until(lambda state: state.mode == "automatic", HANDS_S)
    if back is None or stopped.done == len(crane.trip()):
        raise NotTried("it was not switched while it moved, and then back")
    _expect(back, seq=stopped.seq, busy=False, error="aborted")


async def will(crane: Connection, tell: Tell) -> None:
    """Its will is `{"online": false}`."""
    tell("Cut the gateway's power, without shutting it down, and leave it off.")
    if not await crane.wait(lambda heard: heard.is_will, HANDS_S):
        if not crane.is_offline:
            raise NotTried("it never went silent")
        raise Broken(f"it went silent, and no will came within {HANDS_S:g} s")


async def new_boot(crane: Connection, tell: Tell) -> None:
    """When it loses its memory, it takes a `boot` never used before, and `seq` starts from 0."""
    if not crane.is_offline:
        raise NotTried("it was not switched off")
    tell("Switch the gateway on again.")
    before = crane.state
    old_boots = {heard.state.boot for heard in crane.heard if heard.state}
    after = await crane.until(lambda state: True, HANDS_S)
    if after is None:
        raise NotTried("it did not come back")
    if after.boot not in old_boots:
        _expect(after, seq=0)
    elif after.boot == before.boot and after.seq == before.seq and after.tick > before.tick:
        raise NotTried("it kept its memory, which is allowed")
    else:
        raise Broken(f"it came back with seq {after.seq} and tick {after.tick}, under a boot used before")


EMPTY_HANDED = (
    *(moves, no_steps, on_change, unknown_fields, own_boot, higher_seq, while_busy),
    *(bad_command, failed_step, error_stays),
)
WITH_FORKS = (each_fork, together)
WITH_AISLES = (changes_aisle,)
WITH_SLOT = (empty_slot, with_pallet)
WITH_BACK_SLOT = (empty_slot, deep_lane)
HANDS_ON = (manual_mode, will, new_boot)
