"""The unit of a time column, from however its name spells it."""

import re
import unicodedata
from typing import Any

from ..errors import InputError
from ..runtime.arguments import positive

DAY = 86400.0
_SECONDS = """s sec secs second seconds sek sekunde sekunden sekund sekunder sekundy sekunti sekuntia seconde secondes
seconden secondo secondi seg segs segundo segundos с сек"""
_MINUTES = """min mins mn minute minutes minuten minuut minuto minutos minuti minut minuter minutter minuty minuutti
minuuttia мин"""
_HOURS = """h hr hrs hour hours std stunde stunden heure heures hora horas ora ore uur uren timme timmar godz godziny
tunti tuntia hod ч час"""
_DAYS = "d day days tag tage jour jours dia dias giorno giorni dag dagen dagar dage dni datenum"
_PREFIXES = {1e-3: "m milli mili м", 1e-6: "u μ micro mikro мк", 1e-9: "n nano н"}
_SECONDS_IN = {
    **{
        prefix + word: size
        for size, prefixes in _PREFIXES.items()
        for prefix in prefixes.split()
        for word in _SECONDS.split()
    },
    **dict.fromkeys(_SECONDS.split(), 1.0),
    **dict.fromkeys(_MINUTES.split(), 60.0),
    **dict.fromkeys(_HOURS.split(), 3600.0),
    **dict.fromkeys(_DAYS.split(), DAY),
    "milli": 1e-3,
    "micro": 1e-6,
}
_NAMES = {
    1e-9: "nanoseconds",
    1e-6: "microseconds",
    1e-3: "milliseconds",
    1.0: "seconds",
    60.0: "minutes",
    3600.0: "hours",
    DAY: "days",
}
_TIME_WORDS = """time timestamp datetime zeit zeitstempel uhrzeit temps horodatage tiempo tempo tijd czas tid aika cas
время elapsed uptime runtime"""
TIME_WORDS = frozenset(_TIME_WORDS.split())
# Words that may stand beside those without being a unit.
_PLAIN_WORDS = """t stamp date in en em since from start of the rel relative abs absolute total sim simulation unix
epoch posix utc local device board pc host log data value values vector axis col column out monitor"""
_NOT_UNITS = TIME_WORDS | frozenset(_PLAIN_WORDS.split())
_BRACKETED = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")


def words_of(name: str) -> list[str]:
    """In lower case and without accents: "timeMs", "TIME_MS" and "Time (m.s.)" all end in "ms"."""
    text = "".join(c for c in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(c))
    text = re.sub(r"(?<=\b[^\W\d_])\.(?=[^\W\d_]\b)|(?<=milli)[- ]|(?<=micro)[- ]", "", text, flags=re.IGNORECASE)
    words = []
    for word in re.findall(r"[^\W_]+", text):
        is_whole = word.casefold() in _SECONDS_IN or word.casefold() in TIME_WORDS
        parts = [word] if is_whole else re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=^t)(?=[A-Z])", " ", word).split()
        words += [part.casefold() for part in parts]
    glued = re.fullmatch(r"(time|zeit)(\w+)", words[0]) if words else None
    words[:1] = glued.groups() if glued and glued[2] in _SECONDS_IN and glued[2] not in ("s", "d") else words[:1]
    return re.sub(r"\b(milli|micro|nano) (?=s)", r"\1", " ".join(words)).split()


def is_unit(word: str) -> bool:
    return word in _SECONDS_IN


def names_time(name: str) -> bool:
    """Whether it is a word for time or a clock's own name such as millis, with nothing but a unit beside it."""
    words = words_of(_BRACKETED.sub(" ", name))
    others = [word for word in words if word not in _NOT_UNITS]
    if TIME_WORDS & set(words):
        return len(others) <= 1 and (words[0] in _NOT_UNITS or is_unit(words[0]))
    return (
        len(words) == 1 and is_unit(words[0]) and (len(words[0]) > 4 or words[0] in ("ms", "us", "sec", "secs", "msec"))
    )


def stated_unit(name: str, unit_cell: str = "") -> float | str | None:
    """Seconds in the unit; or the text of a unit that is not understood; or None where the column states none."""
    for text in (*_BRACKETED.findall(name), unit_cell):
        words = [word for word in words_of(text) if word not in _NOT_UNITS]
        if words or text.strip(" ()[]-") and not words_of(text):
            sizes = {_SECONDS_IN.get(word) for word in words}
            return _SECONDS_IN[words[0]] if len(sizes) == 1 and None not in sizes else text.strip()
    words = words_of(_BRACKETED.sub(" ", name))
    last_time_word = max((k for k, word in enumerate(words) if word in TIME_WORDS or word == "t"), default=None)
    after = [word for word in words[(last_time_word or 0) :] if word not in _NOT_UNITS]
    units = [word for word in words if is_unit(word) and (len(word) > 1 or word in after)]
    unknown = [
        word for word in after if not is_unit(word) and (last_time_word is not None or units and word[0].isdigit())
    ]
    if len({_SECONDS_IN[word] for word in units}) > 1 or (unknown and (units or not unknown[0].isdigit())):
        return " ".join(after or units)
    return _SECONDS_IN[units[0]] if units else None


def checked_unit(unit: Any) -> float:
    """The user's own answer: a unit's name, or the seconds in one."""
    if not isinstance(unit, str):
        return positive(unit, "time_unit")
    words = words_of(unit)
    if len(words) == 1 and is_unit(words[0]):
        return _SECONDS_IN[words[0]]
    try:
        seconds = float(unit)
    except ValueError:
        raise InputError(
            f"time_unit {unit!r} is unknown. Give ns, us, ms, s, min, h, d, or the seconds in one unit."
        ) from None
    return positive(seconds, "time_unit")


def unit_name(seconds: float) -> str:
    return _NAMES.get(seconds, f"units of {seconds:g} s")
