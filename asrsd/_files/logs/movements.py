"""What each row of a log did: by its word for the movement, or by its source and target bins."""

import fnmatch
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Bools, Site
from asrsd._files.tables.options import IGNORE, ReadOptions
from asrsd._files.tables.proposal import needing
from asrsd._files.tables.schema import TYPES
from asrsd._files.tables.table import Table, cells, counted, fold, listed, shown

Types = NDArray[np.uint8]  # Indexes into TYPES.
STORE, RETRIEVE, MOVE = map(TYPES.index, ("store", "retrieve", "move"))
_IGNORED = len(TYPES)
_MOST_WORDS = 200  # A column with more holds something else than movements.

# Folded words, and SAP's movement types. They are only ever proposed: a delivery may go either way.
_USUAL = {
    "store": r"i|e|in|ein|we|gr|rcv|put|delivery|inbound.*|input|infeed|goodsin|goodsreceipt.*"
    r"|recei.*|puta?way.*|stor(e|ed|age|ing).*|stockin|einlager.*|(waren)?eingang|zugang|entr[éea].*"
    r"|réception|ingresso|inslag|101|105|131|202|262|501|511|521|531|561|602|651|653",
    "retrieve": r"o|a|out|aus|wa|gi|outbound.*|output|outfeed|goodsout|goodsissue.*|issue.*|pick.*|ship.*"
    r"|retriev.*|dispatch.*|stockout|removal|auslager.*|(waren)?ausgang|abgang|entnahme|sortie"
    r"|expédition|salida|uscita|uitslag|102|122|161|201|221|261|281|502|551|562|601|641",
    "move": r"relocat.*|move.*|reshuffle|umlager.*",
    IGNORE: r".*count.*|invent.*|adjust.*|3\d\d|70\d",
}


def usual_meaning(word: str) -> str | None:
    parts = [fold(word[:100]), *re.findall(r"[^\W_]{2,}", word[:100].lower())]
    return next((kind for part in parts for kind, usual in _USUAL.items() if re.fullmatch(usual, part)), None)


def matcher(meanings: Mapping[str, str]) -> Callable[[str], str | None]:
    """Looks a word up. `*` and `?` are wildcards, and the pattern with most other characters wins."""
    exact = {_keyword(word): meaning for word, meaning in meanings.items()}
    wild = sorted((word for word in exact if {"*", "?"} & set(word)), key=lambda w: -len(w.replace("*", "")))
    patterns = [(re.compile(fnmatch.translate(word.replace("[", "[[]"))), exact[word]) for word in wild]

    def meaning_of(word: str) -> str | None:
        word = _keyword(word)
        return exact.get(word) or next((meaning for form, meaning in patterns if form.match(word)), None)

    return meaning_of


def _keyword(word: str) -> str:
    """Signs are kept: to some logs, +1 is a store and -1 a retrieval."""
    return " ".join(unicodedata.normalize("NFKC", word).casefold().split()).removesuffix(".")


def types_by_word(table: Table, site: Site | None, options: ReadOptions) -> Types:
    """Takes the type column out of the table, and with it the rows that are to be ignored."""
    column = table.columns["type"]
    if (empty := column == "").any() and "" not in options.movements:
        raise table.bad_rows(empty, "type", "the cell is empty, but every row needs a type")
    # Where there is no work station, a log's "done" or "remove" must mean something else.
    foreign = ("done", "remove") if site and not site.network.plc_of else ()
    meaning_of = matcher({**{kind: kind for kind in TYPES if kind not in foreign}, **options.movements})
    meanings = {word: meaning_of(word) for word in dict.fromkeys(cells(column))}
    if unknown := [word for word, meaning in meanings.items() if meaning is None]:
        raise _unknown_words(table, unknown, meanings, options)
    codes = {word: (*TYPES, IGNORE).index(meaning) for word, meaning in meanings.items()}
    types = np.fromiter(map(codes.__getitem__, cells(table.columns.pop("type"))), dtype=np.uint8)
    ignored = [word for word, code in codes.items() if code == _IGNORED]
    return _without(table, types, types == _IGNORED, f"of {listed(ignored)}", options)


def _without(table: Table, types: Types, rows: Bools, which: str, options: ReadOptions) -> Types:
    if rows.all():
        raise InputError(f"{table.source} has no requests, but only rows {which}")
    if rows.any():
        options.note(f"{table.source}: left out {counted(int(rows.sum()), 'row')} {which}")
        table.keep(~rows)
    return types[~rows]


def _unknown_words(
    table: Table, unknown: list[str], meanings: Mapping[str, str | None], options: ReadOptions
) -> InputError:
    rows = np.fromiter((meanings[word] is None for word in cells(table.columns["type"])), dtype=np.bool_)
    others = f" (nor {listed(unknown[1:])})" if unknown[1:] else ""
    problem = f"{shown(unknown[0])} is not a known movement{others}"
    usual = {word: usual_meaning(word) for word in unknown[:_MOST_WORDS]}
    if options.skip_bad_rows and rows.mean() <= 0.5 and not {"store", "retrieve"} & {*usual.values()}:
        return table.bad_rows(rows, "type", problem)
    guess: dict[str, str] = {}
    if all(re.fullmatch(r"[-+]?[\d.,]+", word) for word in meanings) and any("-" in w for w in meanings):
        guess = {"*": "store", "-*": "retrieve"}
    elif len(unknown) <= _MOST_WORDS:
        by_turn = _meanings_by_turn(table)
        guess = {word.replace(",", "?"): usual[word] or by_turn.get(word, IGNORE) for word in unknown}
        if "move" in guess.values() and not {"slot", "to"} & table.columns.keys():
            guess = {word: IGNORE if kind == "move" else kind for word, kind in guess.items()}
        if {*guess.values(), *meanings.values()} <= {IGNORE, None}:
            guess = {}
    return needing(
        f"{table.where(int(rows.argmax()), 'type')}: {problem}; say what the file's words mean with "
        f"--movement store=WORDS --movement retrieve=WORDS, or leave rows out with --movement {IGNORE}=WORDS",
        ReadOptions(movements=guess),
    )


def _meanings_by_turn(table: Table) -> dict[str, str]:
    """Of the loads that a log names more than once, most are stored first and retrieved last."""
    if "load" not in table.columns:
        return {}
    words: dict[str, list[str]] = {}
    for load, word in zip(
        *(table.columns[name][:100_000].tolist() for name in ("load", "type")), strict=True
    ):
        words.setdefault(load, []).append(word)
    lives = [each for load, each in words.items() if load and each[0] != each[-1]]
    first, last = Counter(each[0] for each in lives), Counter(each[-1] for each in lives)
    stores = {word: "store" for word in first if first[word] > 3 * last[word]}
    return stores | {word: "retrieve" for word in last if last[word] > 3 * first[word]}


def types_by_bin(table: Table, site: Site | None, options: ReadOptions) -> Types:
    """Into the rack is a store, out of it a retrieval, and within it a move. Other rows are left out."""
    bins = dict.fromkeys(bin for name in ("from", "to") for bin in cells(table.columns[name]) if bin)
    slots = site.slots if site else {}
    is_outside = matcher(dict.fromkeys(options.outside, "outside"))
    inside = {bin for bin in bins if (not is_outside(bin) if options.outside else bin in slots)}
    if not inside:
        raise needing(
            f"{table.source}: none of the bins {listed(bins, 5)} is a slot of the rack; give the site file a "
            "locations table with the slots' own names, or name the bins outside the rack with --outside",
            ReadOptions(outside=() if options.outside else _likely_outside(table, bins)),
        )
    if outside := [bin for bin in bins if bin not in inside]:
        options.note(f"{table.source}: took these bins to be outside the rack: {listed(outside)}")
    source, target = (_among(table, name, inside) for name in ("from", "to"))
    types = np.select([source & target, target], [MOVE, STORE], RETRIEVE).astype(np.uint8)
    still = (table.columns["from"] == table.columns["to"]) | ~(source | target)
    return _without(table, types, still, "that moved nothing into, out of or within the rack", options)


def _among(table: Table, name: str, bins: set[str]) -> Bools:
    return np.fromiter(map(bins.__contains__, cells(table.columns[name])), dtype=np.bool_)


def _likely_outside(table: Table, bins: Iterable[str]) -> tuple[str, ...]:
    """A rack's bins are the many that look alike, and that loads both enter and leave."""

    def shape(bin: str) -> str:
        return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", bin))

    both = {*cells(table.columns["from"])} & {*cells(table.columns["to"])}
    votes: Counter[str] = Counter()
    for bin in bins:
        votes[shape(bin)] += (1 + 2 * (bin in both)) * ("9" in shape(bin))
    rack = max(votes, key=votes.__getitem__, default="")
    others = tuple(bin.replace(",", "?") for bin in bins if shape(bin) != rack)
    return others if len(others) <= _MOST_WORDS else ()
