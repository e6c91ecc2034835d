"""What a channel's name says that it is."""

import re
import unicodedata

from respgraph.io.units import is_foreign_unit

_ECG_WORD = re.compile(r"ecg|ekg|electrocardio|elektrokardio|ad8232|экг|心电|心電|심전도")
_LEAD = re.compile(
    r"(lead ?|ableitung |d[eé]riva\w+ )?(i{1,3}|av[rlf]|v ?\d?r?|ml ?i{1,3}|mcl ?\d?|c[mcs] ?\d)|lead ?\d+"
)
LEAD_II = re.compile(r"((ecg|ekg|lead) )*ii")
CARDIAC = re.compile(r"cardiac|heart")
"""An ECG or a pulse wave."""
_BODY_AXES = {"lateral": "x", "vertical": "y", "sagittal": "z"}
_ACCEL = re.compile(
    r"\bacc(?!ura|um)|\bacel|\badxl|\bg ?(sensor|force)|beschleunigung|versnelling|ускорен|加速度|가속도"
    rf"|^(a|ac|gf) ?[xyz]\b|^xyz$|^({'|'.join(_BODY_AXES)})( axis| raw)?$"
)
_BARE_AXIS = re.compile(r"[xyz]( axis| raw| g| mg)?|(axis|raw) [xyz]")
_AXIS = re.compile(r"\b([xyz])\b|(?:acc[a-z]*?|^[a-z]{1,2})([xyz])\b|\b([xyz])acc|(?<=[^ -~])([xyz])\b")
WITHOUT_GRAVITY = re.compile(r"\blin|\buser|\bfree|\bdyn")
_RESP = re.compile(r"\bresp|\brsp\b|breath|thora|\bthor\b|abdo|\b(belt|pzt|rip)\b|\bat(em|mung)")
_DERIVED = re.compile(
    r"\b(hr|hrv|bpm|rr|rri|ibi|quality|sqi|status|flags?|peaks?|beats?|marks?|markers?|events?|labels?"
    r"|annotations?|ann|class|off|lo|lod|threshold|phase|trigger|id|min|max|top|bottom|upper|lower|baseline"
    r"|confidence|accuracy|decimals)\b|rate\b|leads?off"
)
_OTHER = re.compile(
    r"\b(ppg|pleth|ir|red|spo|sao|abp|art|pap|cvp|icp|bp|eeg|emg|eog|eda|gsr|pcg|audio|mic|te?mp\w*|g[yi]r\w*"
    r"|[gmq][xyz]|gy ?[xyz]|mag|magn\w*|roll|pitch|yaw|batt\w*|pressure|humidity|flow|co|light|pulse|rssi"
    r"|rot|rotat\w*|angle|angular|euler|orient\w*|heading|azimuth|quat\w*|q ?[0-4wijk]"
    r"|abs|absolute?|norm|total|resultant|svm|vm|enmo|tg ?f|(eda|emg|eeg|eog|lux)bit\w*)\b"
)
_TIME = re.compile(
    r"(?<!real)(?<!real )time|zeit|tiempo|temps\b|tempo\b|tijd|czas|waktu|время|时间|時間"
    r"|\b(millis\w*|micros\w*|elapsed|epoch|clock"
    r"|stamp|date|seconds?|secs?|ticks?)\b|^(t|ts)\b|^(s|ms|us|μs)$"
)
_INDEX = re.compile(r"\b(index|idx|counter|seq|nseq|sequence|row|frame|sample (no|nr|num|number|id))\b")


def words(name: str) -> str:
    """A name as lower-case words, without its bracketed unit: `accelX_raw (g)` gives `accel x raw`."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", name).strip() or name
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


def role_of(name: str) -> str:
    """What a name says: `ecg`, `accel`, `resp`, `time`, `index`, `other` or `unknown`."""
    text = words(name)
    for role, pattern in (("index", _INDEX), ("time", _TIME), ("other", _DERIVED), ("ecg", _ECG_WORD)):
        if pattern.search(text):
            return role
    if _OTHER.search(text):
        return "other"
    if _RESP.search(text) and not _ACCEL.search(text):
        return "resp"
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", name)
    if any(map(is_foreign_unit, bracketed)) or (name.endswith("[G]") and len(text) == 1):  # Polar's gauss
        return "other"
    if _ACCEL.search(text) or _BARE_AXIS.fullmatch(text):
        return "accel"
    return "ecg" if _LEAD.fullmatch(text) else "unknown"


def axis_of(name: str) -> tuple[str, str]:
    """The axis that a name ends with or holds, if any, and the rest of the name."""
    text = words(name)
    if (first := text.partition(" ")[0]) in _BODY_AXES:
        return _BODY_AXES[first], "body"
    if not (match := _AXIS.search(text)):
        return "", text
    start, end = match.span(match.lastindex or 0)
    return text[start:end], (text[:start] + text[end:]).strip()
