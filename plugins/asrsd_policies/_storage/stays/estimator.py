"""When will a load leave?

Its place in its product's queue gives a first guess. A regression on the logarithm of the stay weighs that
guess against the load's `due`, by how well each has done. It starts out trusting `due`, and comes to
correct one that is biased, and to ignore one that is noise.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from asrsd.plugin import Change, ChangeKind, Floats, Load, View
from asrsd_policies._solvers.duration_of_stay.censored import Model, fit
from asrsd_policies._storage.stays.demand import Queues
from asrsd_policies._storage.stays.history import Rows, StaySample, from_format_1

SAVE_FORMAT = 2
RATE_WINDOW_S = 14 * 86400
PUNCTUAL = 0.1
"""Due times are punctual while three in four are right to within this many turnovers."""
ERRORS_KEPT = 400
EXACT_S = 300.0
"""Due times that are usually right to within this gain nothing from being corrected."""
OLDEST_FIRST, _TURNS_KEPT = 0.8, 100
"""Products leave in order while this share of the latest retrievals took a product's oldest load."""
# In turnovers. The first is added before a logarithm is taken: between short stays, ratios mean little.
_SHORT, _SHORTEST, _LONGEST = 0.05, 1e-4, 1e3
# The pace that is assumed at first, and the evidence that it counts as: the first few moves say little.
_FIRST_TURNOVER_S, _FIRST_TURNOVERS = 86400.0, 0.01
_DUE_PRIOR = Model(np.array([0.0, 1.0, 0.0]), spread=0.1)
_DUE_FIRMNESS = 3.0
_ERRORS_TO_CORRECT, _NOISE_WEIGHT = 200, 0.4


class Stay(NamedTuple):
    mean_s: float
    basis: str
    guess: float
    """In turnovers, by its product's queue alone."""


class Estimator:
    def __init__(self, view: View, saved: Any = None) -> None:
        saved = _readable(saved)
        self._view = view
        self.demand = Queues(saved.get("demand"))
        self.history = StaySample(self.demand, view.now, view.loads, saved.get("history"))
        self._queued: dict[str, Load] = {}
        for load in view.loads.values():
            self._join(load)
        self._by_due = _DUE_PRIOR
        self._errors_s: deque[float] = deque(saved.get("errors_s", ()), ERRORS_KEPT)
        self._in_turn: deque[bool] = deque(saved.get("in_turn", ()), _TURNS_KEPT)
        self.turnover_s = _FIRST_TURNOVER_S
        self.arrivals_per_s = 0.0
        self.due_error_s = 0.0
        """Three in four of the latest retrievals came within this time of their load's `due`."""
        # The model is not saved, since the history gives it again. Each fit starts from the last.
        for _ in range(3):
            self.learn()

    def save(self) -> Any:
        return {
            "format": SAVE_FORMAT,
            "demand": self.demand.save(),
            "history": self.history.save(self._view.now),
            "errors_s": list(self._errors_s),
            "in_turn": list(self._in_turn),
        }

    @property
    def punctual(self) -> bool:
        """Whether a `due` tells the hour at which its load will leave."""
        return self.due_error_s < PUNCTUAL * self.turnover_s

    @property
    def pools_dues(self) -> bool:
        """Whether due times are rough, and loads that are neighbours in a queue leave one after another."""
        is_rough = self.punctual and self.due_error_s > EXACT_S
        return is_rough and sum(self._in_turn) >= OLDEST_FIRST * _TURNS_KEPT

    def observe(self, change: Change) -> None:
        load, demand, history = change.load, self.demand, self.history
        match change.kind:
            case ChangeKind.ACCEPTED:
                self._join(load)
                demand.count_store(load.sku)
                history.came(load, change.time)
            case ChangeKind.REQUESTED:
                demand.count_retrieval(load.sku)
                if load.sku and len(queue := demand.queues.get(load.sku, [])) > 1:
                    self._in_turn.append(queue[0].id == load.id)
                self._leave(load)
                history.requested(load.id, change.time)
                if load.due is not None:
                    self._errors_s.append(abs(change.time - load.due))
                    if len(self._errors_s) < ERRORS_KEPT:  # The first ones cannot wait for a plan.
                        self._learn_error()
            case ChangeKind.RELEASED:
                demand.count_retrieval(load.sku, cancelled=True)
                self._join(load)
                history.released(load.id)
            case ChangeKind.MOVED | ChangeKind.AMENDED if load.id in self._view.loads:
                self._join(load)  # It may have been found, held, or given another product.
            case ChangeKind.RETRIEVED | ChangeKind.REMOVED:
                self._leave(load)
                history.gone(load.id, change.time)

    def stay(self, load: Load, start: float) -> Stay:
        """How long the load will stay from `start`. A `due` that has passed by then tells nothing."""
        if self._is_requested(load):
            return Stay(_SHORTEST * self.turnover_s, "its retrieval is waiting", _SHORTEST)
        queued = self._queued.get(load.id)
        place = self.demand.place(queued) if queued else len(self.demand.queues.get(load.sku, ()))
        guess = float(self.demand.stay(load.sku, place))
        basis = "by its place in its product's queue" if load.sku else "like most loads"
        if load.due is None or load.due <= start:
            return Stay(guess * self.turnover_s, basis, guess)
        believed = self._by_due.weights[1] > 0.5 and not self._due_is_ignored()
        basis = "by its due time" if believed else f"{basis}, as due times have proved poor"
        return Stay(float(self._weighed_s(load.due - start, guess)), basis, guess)

    def stays_s(self, promised_s: Floats, guess: Floats) -> Floats:
        """`stay` for many loads, from the time until each one's `due` (NaN for none) and the first guess."""
        stays_s, has_due = guess * self.turnover_s, promised_s > 0
        if has_due.any():
            stays_s[has_due] = self._weighed_s(promised_s[has_due], guess[has_due])
        return stays_s

    def learn(self) -> None:
        self._learn_error()
        rows = self.history.rows()
        if len(rows):
            self._learn_pace(rows)
        rows = rows[rows["due"] > rows["came"]]
        if len(rows):
            until = np.where(np.isnan(rows["until"]), self._view.now, rows["until"])
            promised = _log((rows["due"] - rows["came"]) / self.turnover_s)
            self._by_due = fit(
                np.column_stack([np.ones(len(rows)), promised, _log(rows["guess"].astype(float))]),
                np.asarray(_log((until - rows["came"]) / self.turnover_s)),
                ~rows["left"],
                prior=_DUE_PRIOR,
                firmness=_DUE_FIRMNESS,
                start=self._by_due,
            )

    def _learn_error(self) -> None:
        if self._errors_s:
            self.due_error_s = sorted(self._errors_s)[len(self._errors_s) * 3 // 4]

    def _learn_pace(self, rows: Rows) -> None:
        ages_s = self.history.watched_s(self._view.now) - rows["came_watched"]
        first = min(int((ages_s > RATE_WINDOW_S).sum()), len(rows) - 1)
        arrivals = float(rows["weight"][first:].sum())
        # In the long run as many loads come as go. Counting both gives a pace before the first has gone.
        turnovers = self.demand.clock - rows["came_clock"][first] + arrivals / self.demand.turnover_loads
        span_s = max(float(ages_s[first]), 0.0) + _FIRST_TURNOVERS * _FIRST_TURNOVER_S
        self.turnover_s = span_s / float(turnovers / 2 + _FIRST_TURNOVERS)
        self.arrivals_per_s = arrivals / span_s

    def _due_is_ignored(self) -> bool:
        """Due times that miss must first prove their worth, or they set apart loads that are alike."""
        unproven = len(self._errors_s) < _ERRORS_TO_CORRECT or bool(self._by_due.weights[1] < _NOISE_WEIGHT)
        return unproven and not self.punctual

    def _weighed_s(self, promised_s: Floats | float, guess: Floats | float) -> Floats:
        if self._due_is_ignored():
            return np.asarray(guess * self.turnover_s)
        constant, of_due, of_guess = self._by_due.weights.tolist()
        log = constant + of_due * _log(promised_s / self.turnover_s) + of_guess * _log(guess)
        turnovers = np.exp(np.minimum(log + self._by_due.spread**2 / 2, math.log(_LONGEST))) - _SHORT
        return np.asarray(np.maximum(turnovers, _SHORTEST) * self.turnover_s)

    def _join(self, load: Load) -> None:
        """Queue a load under what is known of it now. No order by product takes one that is held."""
        self._leave(load)
        if load.hold is None and not self._is_requested(load):
            self._queued[load.id] = load
            self.demand.join(load)

    def _leave(self, load: Load) -> None:
        if queued := self._queued.pop(load.id, None):
            self.demand.leave(queued)

    def _is_requested(self, load: Load) -> bool:
        rack = self._view.rack_of.get(load.id)
        return rack is not None and load.id in rack.requested


def _log(turnovers: Floats | float) -> Floats | float:
    if isinstance(turnovers, float):  # For one load, numpy takes ten times as long.
        return math.log(min(max(turnovers, 0.0), _LONGEST) + _SHORT)
    return np.log(np.minimum(np.maximum(turnovers, 0.0), _LONGEST) + _SHORT)


def _readable(saved: Any) -> Any:
    if saved and saved.get("format") == 1:
        # It counted retrievals over three spans and stores over two. Only their shares matter.
        flows = [[sku, clock, [n[0], n[2], n[3], n[4], 0.0]] for sku, clock, n in saved["demand"]["flows"]]
        return {"demand": {**saved["demand"], "flows": flows}, "history": from_format_1(saved["history"])}
    return saved if saved and saved.get("format") == SAVE_FORMAT else {}
