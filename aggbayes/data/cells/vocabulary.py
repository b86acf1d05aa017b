"""Usual column names in English, Portuguese, German, Italian, Spanish and French."""

import re
import unicodedata
from collections.abc import Set
from functools import lru_cache


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Names for the transformer's column, the most telling first.
TRANSFORMER_RANKS = (
    word_set(
        "transformer transformers transformerid trafo transformador transformator trasformatore "
        "transformateur xfmr tx tr dt trafostation"
    ),
    word_set(
        "substation substationid station subestacao subestacion sottostazione cabina posto poste "
        "ortsnetzstation netzstation ons umspannwerk"
    ),
    word_set("feeder feederid alimentador abgang circuit circuito"),
    word_set(
        "meter meterid site asset node device location medidor contador zahler zaehler zahlpunkt "
        "messstelle messpunkt contatore pod mpan nmi anlage impianto equipamento"
    ),
    word_set("id name code codigo codice cod nome nombre nom kennung bezeichnung ref identifier"),
)
TRANSFORMER = frozenset().union(*TRANSFORMER_RANKS)
FILLER = word_set("of de do da di del der no nr num number numero nummer n in the per lv secondary")
DATE = word_set(
    "date data datum fecha day dia tag giorno jour timestamp datetime zeitstempel zeitpunkt ts "
    "datahora dataora stamp epoch ds"
)
DAY = word_set("day dy dia tag giorno jour")
DAYS = word_set("days duration length tage dias giorni jours")
HOUR = word_set("hour hours hr he hora horas stunde ora ore heure")
MINUTE = word_set("minute minutes min mn minuto minuti")
CLOCK = HOUR | word_set("time horario zeit uhrzeit orario tempo hhmm tod")
PERIOD = word_set(
    "period periodo periode slot interval intervalo intervall intervallo sp hh halfhour quarter "
    "viertelstunde quarto qh step"
)
YEAR = word_set("year yr ano jahr anno annee")
MONTH = word_set("month mo mes monat mese mois")
START = word_set(
    "start starting begin beginning from inicio inicial beginn von inizio dalle debut dtstart desde"
)
END = word_set("end ending ended ends to until he fim final ende bis fine alle fin dtend hasta")
UTC = word_set("utc gmt zulu")
LOCAL = word_set("local locale lokal ortszeit")
TIME = DATE | CLOCK | PERIOD
TIME_QUALIFIER = START | END | UTC | LOCAL | word_set("settlement trading reading read half index")
LOAD = word_set(
    "load loads demand power consumption usage energy value values reading active import export "
    "net kw mw w kwh mwh wh kva mva p carga demanda potencia consumo energia valor ativa leitura "
    "last leistung wirkleistung verbrauch energie wert messwert lastgang carico potenza valore "
    "attiva prelievo charge puissance consommation valeur"
)
LOAD_QUALIFIER = word_set(
    "mean average avg media medio mittlere total real measured metered max min apparent meter "
    "inst instantaneous derived calculated"
)
LOWEST = word_set("min minimum minima minimo lowest low tmin tn tnk")
HIGHEST = word_set("max maximum maxima maximo massima highest high tmax tx txk")
REACTIVE = word_set(
    "kvar mvar var kvarh mvarh varh reactive reativa reattiva reactiva blindleistung blindenergie"
)
QUALITY = word_set(
    "status quality qualidade qualitat qualita qualite calidad stato flag flags estimated valid "
    "validity"
)
RATED = word_set(
    "rating rated capacity installed nameplate nennleistung nominal nominale capacidade"
)
# What a monitor measures besides the load. A header with one of the first kind is never a load's.
TEMPERATURE = word_set("temperature temp temperatura temperatur lufttemperatur")
NEVER_LOAD = REACTIVE | RATED | TEMPERATURE | word_set("factor pf cos")
MEASURED = (NEVER_LOAD - RATED) | word_set(
    "voltage volt volts v kv tensao spannung tensione current amps ampere corrente q frequency hz "
    "humidity"
)
# Columns that are neither a load, a class nor a name.
OTHER = (MEASURED | QUALITY) | word_set(
    "strom remark remarks comment comments note notes bemerkung observacao rating rated capacity "
    "latitude longitude lat lon lng weekday dow holiday dst unnamed index row"
)
NOT_TEMPERATURE = word_set(
    "humidity rh rhum umidade wind windspeed wspd wdir gust vento cloud clouds cloudcover rain "
    "precipitation prcp snow pressure pres irradiance radiation ghi sunshine visibility direction"
)
WEATHER = NOT_TEMPERATURE | TEMPERATURE | word_set("weather dew dewpoint dwpt hdd cdd")
STATION = word_set(
    "station stations id wmo wban usaf stn estacao latitude longitude lat lon lng elevation "
    "altitude expver unnamed index 0"
)
YES = word_set("1 true t yes y x ja j wahr sim s si oui vrai vero verdadeiro verdadero")
GOOD = word_set(
    "good ok valid actual real measured metered normal validated gut gultig valido wahr"
)
BAD = word_set(
    "bad invalid error suspect questionable uncertain estimated estimate substituted substitute "
    "interpolated missing failed faulty ersatzwert ungultig estimado stimato"
)
PHASE = word_set("phase phases fase ph leiter l")
METERS = word_set("meters meter devices device mpans nmis customers consumers households")
HOW_MANY = word_set("count n num number reporting active contributing aggregated")
_EXPORT = word_set(
    "export exports exported exp generation generated injection injected einspeisung immissione "
    "immessa injetada received"
)
RATING = word_set("rating rated capacity kva mva nennleistung nominal nominale capacidade limit")
UNIT = word_set("unit units uom unidade einheit unita unidad unite")
TOTAL = word_set("total totals totale totais sum summe soma somma gesamt insgesamt subtotal")
CLASS = word_set(
    "class classes classe klasse clase category categoria kategorie type tipo typ tipologia "
    "tariff tarifa tarif tariffa segment sector group grupo gruppe gruppo kundengruppe profile"
)
COUNT = word_set(
    "count counts n number consumers customers quantity qty reported quantidade consumidores "
    "clientes contagem anzahl kunden numero conteggio utenti utenze clienti cantidad nombre"
)
TRUE = word_set(
    "true actual real truth verdadeira verdadeiro wahr wahre tatsachlich vera vero reale"
)
REPORTED = word_set(
    "reported recorded declared registered declarada reportada informada gemeldet gemeldete "
    "dichiarata dichiarato"
)
_KNOWN = TRANSFORMER | TIME | YEAR | MONTH | LOAD | CLASS | COUNT | TRUE | REPORTED | UNIT
_GLUED = re.compile(
    "beginning|begin|starting|start|ending|ende|end|utc|gmt|local|datetime|timestamp|date|time|"
    "zeitpunkt|zeit|intervall(?!ocal)|interval|period|hour|settlement"
)


def fold(text: str) -> str:
    """Lower case without accents."""
    apart = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in apart if not unicodedata.combining(letter)).casefold()


@lru_cache(maxsize=2**15)
def tokens(header: str) -> frozenset[str]:
    """The words of a header, however it joins them."""
    header = re.sub(r"[kKM](?i:w|va)(?i:rh|h|r)?(?![a-z])", lambda m: f" {m[0].lower()} ", header)
    found = re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"([a-z])([A-Z])", r"\1 \2", header)))
    return frozenset(part for word in found for part in _unglued(word))


def _unglued(word: str) -> list[str]:
    """INTERVALSTARTTIME is three words, since nothing else is in it."""
    parts = _GLUED.findall(word)
    return parts if "".join(parts) == word else [word]


def mentions(header: str, words: Set[str]) -> bool:
    return not tokens(header).isdisjoint(words)


def means(header: str, words: frozenset[str], besides: Set[str] = frozenset()) -> bool:
    """Whether the header has one of `words`, and nothing else but `besides` and filler."""
    return mentions(header, words) and not tokens(header) - words - besides - FILLER


def is_usual(header: str) -> bool:
    return means(header, _KNOWN, TIME_QUALIFIER | LOAD_QUALIFIER)


def is_total(text: str) -> bool:
    return means(text, TOTAL, COUNT | LOAD | word_set("grand geral all"))


def is_other(header: str) -> bool:
    """Whether a header names something that is not a load, a class or a transformer."""
    return means(header, OTHER | UNIT, LOAD | LOAD_QUALIFIER | word_set("c f a 0 code air"))


def is_weather(header: str) -> bool:
    qualifiers = word_set(
        "air outdoor outside ambient relative solar speed cover point c f k m s mm 2 10"
    )
    return means(header, WEATHER, qualifiers)


def is_reactive(text: str) -> bool:
    return mentions(text, REACTIVE)


def is_export(text: str) -> bool:
    """Such as "kW export", or a meter's register "A-" or "2.8.0"."""
    return mentions(text, _EXPORT) or bool(re.search(r"^(?:[AP]-|-[AP])$|\b2\.(?:8|29)\.\d", text))


def transformer_rank(header: str) -> int:
    """0 for the most telling name of a transformer column; the highest for none."""
    ranks = (rank for rank, words in enumerate(TRANSFORMER_RANKS) if mentions(header, words))
    return next(ranks, len(TRANSFORMER_RANKS))
