"""What scorers and their programs call things. Every pattern here is matched against a folded name."""

import re
import unicodedata
from enum import Enum
from functools import lru_cache

from fedapnea.shared.core.hypnogram import Stage


class Kind(Enum):
    EVENT = "apnea or hypopnea"
    BREATH_HOLD = "breath hold"
    INVALID = "invalid span"
    SCORED = "mark of a scored night"
    UNLABELLED = "not scored"
    OTHER = "other event"
    DOUBTFUL = "may be respiratory"
    UNKNOWN = "unknown"


Meaning = Kind | Stage

MEANINGS: dict[str, Meaning] = {
    "apnea": Kind.EVENT,
    "hypopnea": Kind.EVENT,
    "ignore": Kind.OTHER,
    "invalid": Kind.INVALID,
    **{stage.name.lower(): stage for stage in Stage},
}
"""What a user may say that a name means."""

_LONGEST_NAME = 200
_MOST_OTHER_WORDS = 2  # With more, it is a technician's remark.
_EVENT = re.compile(
    r"apn(o?e|o\b|ø|œ)|(hy|h?i)po?p+n|hypopp?o?nea|bezdech|splycen|spłycen|апноэ|гипопноэ"
    r"|呼吸暂停|低通气|無呼吸|低呼吸|무호흡|저호흡"
)
_HOLD = re.compile(r"breath ?hold|hold\w* (your )?breath")
_SUBTYPE = r"(obstr\w*|ostrutt\w*|[csz]entra\w*|mix\w*|mist[ao]|gemischte?|gemengde?|blandad|ob|cn|mx)"
_ABBREVIATED = re.compile(rf"(a|h|ap|hyp|hypo) {_SUBTYPE}|{_SUBTYPE} (a|h|ap|hyp|hypo)")
_CODE = re.compile(rf"[ocm]s?a|[ocm]?h|ha|caa|([ocm] ?)?hypo?( [ocm])?|(ob|cn|mx)[ah]|{_SUBTYPE}")
_QUALIFIER = re.compile(
    rf"{_SUBTYPE}|.{{1,3}}|\d+|sleep|resp\w*|events?|with\w*|arousal|desat\w*|uncla\w*|unsp\w*|sommeil|aasm"
)
_COMPANION = r"(arousal|desat\w*|desaett\w*|entsatt\w*|eveil|p?lm|limb|leg|movement|snor\w*)"
# "Hypopnea without arousal" is a hypopnea; "Arousal (apnea)" only follows one.
_NOT_ITSELF = re.compile(
    rf"\b(no|non|not|kein\w*|pas|sin|sans|geen|without|{_COMPANION})\b.*(pn|hold)|^non"
    rf"|\b(index|count|test|simul\w*|(bio ?)?cal|calib\w*|kalib\w*|free)\b"
)
_UNSURE = re.compile(
    r"\b(poss?ib\w*|probab\w*|suspect\w*|unsure|uncertain|candidate|maybe|moglich\w*|fraglich\w*"
    r"|deleted|rejected|excluded|removed|artifact|artefa[ck]t|end|ended|ends|post)\b"
)
_FOLLOWED = re.compile(rf"pn\w+[ _-]?{_COMPANION}$", re.IGNORECASE)  # "Apnea arousal" may be either.
_OTHER = re.compile(
    rf"\b{_COMPANION}\b|\b(rera|plms?|mj|spo2|sao2|lights?|supine|prone|left|right|upright|normal|mcap)\b"
    r"|ar(ou|u)sal|ronfle|schnarch|ronquido|snurk|russa|flow ?limit|limita\w+ d|flusslim|flatten|paradox"
    r"|cheyne|\bcs[br]\b|periodi|hypox|hypovent|hypervent|(single|normal) breath|art[ie]fa[ck]t|body|position"
    r"|mouvement|beweg|tachy|brady|spindle|k complex|analys|invalid \w|recording|hypnogram|bruxis"
)
_RESPIRATORY = re.compile(
    r"obstr|[cz]entral|\bmix(ed|t)|\bresp|breath|\batem|\badem|pn[eo]|\b[ah]p[a-z]?n|\bhypo|airway|cessation"
    r"|flow (red|dr|ev)|\b(a[ocm]?h?|h[ocm]|u?a|sdb|unsure)\b"
)
_STAGE_WORDS = re.compile(r"\b(sleep|stage|stadium|stade|stadio|estadio|fase|schlaf\w*|sommeil)(?![a-z])")
_STAGES = {
    Stage.WAKE: r"w|wk|a?wake|wach|e?veil(le)?|vigilia|despierto|veglia|wakker|waak|vaken|s0",
    Stage.REM: r"r|rem|paradoxal",
    Stage.N1: r"(n|s|n ?rem|non ?rem) ?1",
    Stage.N2: r"(n|s|n ?rem|non ?rem) ?2",
    Stage.N3: r"(n|s|n ?rem|non ?rem) ?[34]|sws",
    Stage.SLEEP: r"n ?rem|non ?rem|asleep",
    Stage.UNKNOWN: r"unscored|not scored|no scored?|unstaged|mt|movement time",
}


def fold(text: str) -> str:
    """Return a name's words in lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text[:_LONGEST_NAME])
    plain = unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


@lru_cache(maxsize=4096)
def classify(text: str, *, codes: bool = False) -> Meaning:
    """Say what a name means. `codes` is for a column of event types, where OA can mean nothing else."""
    text = text[:_LONGEST_NAME].partition("@@")[0]  # EDF+ puts a channel's name after that mark.
    name = fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)).replace("non obstr", "obstr")
    if name in ("invalid", "scored for apnea"):
        return Kind.INVALID if name == "invalid" else Kind.SCORED
    if (stage := _stage(name)) is not None:
        return stage
    if _CODE.fullmatch(name):
        return Kind.EVENT if codes and "?" not in text else Kind.DOUBTFUL
    if _EVENT.search(name) or _HOLD.search(name) or _ABBREVIATED.fullmatch(name):
        if _NOT_ITSELF.search(name):
            return Kind.OTHER
        others = [word for word in name.split() if not _QUALIFIER.fullmatch(word) and not _EVENT.search(word)]
        if "?" in text or _UNSURE.search(name) or _FOLLOWED.search(text) or len(others) > _MOST_OTHER_WORDS:
            return Kind.DOUBTFUL
        return Kind.BREATH_HOLD if _HOLD.search(name) else Kind.EVENT
    if _OTHER.search(name):
        return Kind.OTHER
    return Kind.DOUBTFUL if _RESPIRATORY.search(name) else Kind.UNKNOWN


def _stage(name: str) -> Stage | None:
    """A bare digit is no stage, since programs number the stages in different ways."""
    rest = " ".join(_STAGE_WORDS.sub(" ", name).split())
    if rest != name:
        if not rest:
            return Stage.SLEEP if name == "sleep" else Stage.UNKNOWN  # As in "Sleep stage ?".
        rest = {"unknown": "unscored", "no": "unscored"}.get(rest, f"s{rest}" if rest.isdecimal() else rest)
    return next((stage for stage, names in _STAGES.items() if re.fullmatch(names, rest)), None)
