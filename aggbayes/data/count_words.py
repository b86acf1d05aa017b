"""What the headers of a counts file say that its columns hold."""

import re

from aggbayes.data.cells import vocabulary as words


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


CONSUMER = _words(
    "consumer customer cust client cliente consumidor kunde kunden utente utenza account acct "
    "conta konto premise premises contract contrato contratto vertrag subscriber abonne "
    "customerid consumerid accountid kundennummer kundennr vertragskonto"
)
# What a consumer is known by, other than as a person or an account.
_SUPPLY = _words(
    "meter meterid medidor contador contatore compteur zahler zaehler zahlpunkt zahlernummer mpan "
    "mprn nmi pod pdl prm cups icp ean uc malo esiid uprn installation instalacao anlage "
    "connection supply service point household"
)
_IDENTIFIER = _words(
    "id ids identifier uid uuid guid key ref reference code codigo codice cod no nr num number "
    "numero nummer serial"
)
_NAME = _words("name nome nombre nom desc description descricao label bezeichnung")
_BILL = _words(
    "kwh mwh gwh wh bill bills billed billing consumption usage energy sales eac consumo energia "
    "faturado fatturato verbrauch jahresverbrauch energie consommation"
)
_MONEY = _words("eur euro usd gbp brl chf amount price cost revenue days")
_MONTH = re.compile(
    r"(?<![a-z])(?:jan|[fe][en][bve]|ma[ryig]|a[pbv]r|ju[nli]|a[ug][go]|aou|se[pt]|o[cktu]t|nov|"
    r"d[ei][czs]|gen|giu|lug)|(?:19|20)\d\d[-/_ ]?[01]\d|(?<![a-z])(?:m|month|q)[_ ]?\d"
)
_PERIOD = words.MONTH | words.YEAR | _words("date data datum fecha period periodo periode quarter")
_PERIOD_QUALIFIER = _words(
    "bill billing billed snapshot extract report reporting reading read reference ref as at fiscal "
    "start end yyyymm"
)
_EQUIPMENT = _words(
    "meter metering medidor contador contatore zahler zaehler transformer trafo substation station "
    "feeder cable phase phases voltage mounting cooling payment record status asset device"
)
# Numbers that describe a transformer, its place or a consumer, and count no consumers.
_ATTRIBUTE = (
    _EQUIPMENT
    | _PERIOD
    | _words(
        "postcode postal post zip zipcode plz postleitzahl cep cap cp pincode pin size area region "
        "district zone ward county municipality town city village street address route cycle "
        "depot branch division circuit bus pole x y easting northing elevation altitude height "
        "distance length km m ft miles age built installed install installation commissioned "
        "commissioning manufactured construction baujahr impedance tap fuse amps peak demand load "
        "loading utilisation utilization losses loss population density income score rank priority "
        "version sequence seq phone telephone feeders ways floor rooms bedrooms occupants fid "
        "objectid gid tract census lsoa potencia potenza leistung puissance"
    )
)
_ATTRIBUTE_QUALIFIER = (
    _IDENTIFIER
    | words.LOAD_QUALIFIER
    | _words("2 n count pct percent coord coordinate level primary site line last")
)
_RATED = words.RATING | {"kw", "mw", "kv", "year"}
_USUAL_CLASS = re.compile(
    r"resid|domest|haushalt|househ|commerc|comerc|industr|agri|gewerbe|landwirt|rural|business|"
    r"irrigat|lighting|ilumina|illumina|heating|heatpump|unrestricted|economy|institution|govern|"
    r"public|municipal(?!ity)|mono[pf]|bi[pf]h?as|tri[pf]h?as|apartment|dwelling|school|retail|"
    r"^(?:res|com|ind|dom|sme|ev|pv|solar|e7|homes?|houses?|flats?|shops?|offices?|farms?|"
    r"factory|factories|others?|outros|altri|sonstige|small|medium|large|pumps?|[hgl]0)$"
)


def is_usual_class(name: str) -> bool:
    return any(map(_USUAL_CLASS.search, words.tokens(name)))


def is_count(header: str) -> bool:
    """Such as "count" or "number of consumers", and nothing more."""
    return words.means(header, words.COUNT, words.TOTAL | words.REPORTED)


def mentions_count(header: str) -> bool:
    return words.mentions(header, words.COUNT) and not is_identifier(header)


def is_identifier(header: str) -> bool:
    """Such as "feeder_id" or "account number", but not "number of accounts"."""
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", header)
    parts = re.findall(r"[^\W_]+", words.fold(spaced))
    plural = words.mentions(header, words.COUNT - _IDENTIFIER)
    return bool(parts) and parts[-1] in _IDENTIFIER and not plural and not is_usual_class(header)


def names_consumers(header: str) -> bool:
    return not is_count(header) and words.means(header, CONSUMER | _SUPPLY | _IDENTIFIER | _NAME)


def is_bill(header: str) -> bool:
    return words.mentions(header, _BILL) and not words.mentions(header, _MONEY | _PERIOD - {"year"})


def names_a_month(header: str) -> bool:
    return bool(_MONTH.search(words.fold(header)))


def is_period(header: str) -> bool:
    """Such as "billing month", but not "year built"."""
    return words.means(header, _PERIOD, _PERIOD_QUALIFIER)


def is_rated(header: str) -> bool:
    """A rating, a remark or the like, which plain tables of counts often carry."""
    return words.mentions(header, _RATED) or (len(header) > 1 and words.is_other(header))


def is_attribute(header: str) -> bool:
    """Whether a header names something other than a class or a count. A letter may be a class."""
    if len(header) < 2 or is_count(header):
        return False
    described = words.means(header, _ATTRIBUTE, _ATTRIBUTE_QUALIFIER) and not re.search(
        r"(?i)^(?:phase|zone|area|size|level|district|region|[a-z])[\W_]*\d$", header
    )
    return described or is_rated(header) or is_identifier(header) or is_bill(header)


def label_rank(header: str) -> int:
    """How surely a column holds classes, from 0 for "class" to 3 for no sign and 4 for unlikely."""
    qualifiers = CONSUMER | words.REPORTED | _IDENTIFIER | _NAME
    if words.means(header, _words("class classes classe klasse clase"), qualifiers):
        return 0
    if words.means(header, words.CLASS | {"rate"}, qualifiers):
        return 1
    if words.mentions(header, _EQUIPMENT):
        return 4
    return 2 if words.mentions(header, words.CLASS) else 3 + is_attribute(header)
