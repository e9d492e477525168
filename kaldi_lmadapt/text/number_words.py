"""The words that go with numbers in languages other than English: units, months and suffixes.

Forms that `|` sets off are for one, for several and, in Russian, for five or more.
"""

from __future__ import annotations

_SIGNS = "− % € $ £ ₽ km km2 km/h m m2 cm mm kg ° °C 1e3 1e6 1e9 cent".split()
_SIGN_WORDS = {
    "de": "minus,prozent,euro,dollar,pfund,rubel,kilometer,quadratkilometer,kilometer pro stunde,"
    "meter,quadratmeter,zentimeter,millimeter,kilogramm,grad,grad celsius,tausend,"
    "million|millionen,milliarde|milliarden,cent",
    "fr": "moins,pour cent,euro|euros,dollar|dollars,livre|livres,rouble|roubles,"
    "kilomètre|kilomètres,kilomètre carré|kilomètres carrés,kilomètre heure|kilomètres heure,"
    "mètre|mètres,mètre carré|mètres carrés,centimètre|centimètres,millimètre|millimètres,"
    "kilo|kilos,degré|degrés,degré celsius|degrés celsius,mille,million|millions,"
    "milliard|milliards,centime|centimes",
    "es": "menos,por ciento,euro|euros,dólar|dólares,libra|libras,rublo|rublos,"
    "kilómetro|kilómetros,kilómetro cuadrado|kilómetros cuadrados,"
    "kilómetro por hora|kilómetros por hora,metro|metros,metro cuadrado|metros cuadrados,"
    "centímetro|centímetros,milímetro|milímetros,kilo|kilos,grado|grados,"
    "grado centígrado|grados centígrados,mil,millón|millones,mil millones,céntimo|céntimos",
    "ru": "минус,процент|процента|процентов,евро,"
    "доллар|доллара|долларов,фунт|фунта|фунтов,рубль|рубля|рублей,"
    "километр|километра|километров,"
    "квадратный километр|квадратных километра|квадратных километров,"
    "километр в час|километра в час|километров в час,метр|метра|метров,"
    "квадратный метр|квадратных метра|квадратных метров,сантиметр|сантиметра|сантиметров,"
    "миллиметр|миллиметра|миллиметров,килограмм|килограмма|килограммов,градус|градуса|градусов,"
    "градус цельсия|градуса цельсия|градусов цельсия,тысяча|тысячи|тысяч,"
    "миллион|миллиона|миллионов,миллиард|миллиарда|миллиардов,цент|цента|центов",
    "pt": "menos,por cento,euro|euros,dólar|dólares",
    "it": "meno,per cento,euro,dollaro|dollari",
    "nl": "min,procent,euro,dollar",
    "sv": "minus,procent,euro,dollar",
    "pl": "minus,procent,euro,dolarów",
    "cs": "mínus,procent,eur,dolarů",
    "uk": "мінус,відсотків,євро,доларів",
    "tr": "eksi,yüzde,avro,dolar",
    "id": "minus,persen,euro,dolar",
    "zh": "负,百分之,欧元,美元",
    "ja": "マイナス,パーセント,ユーロ,ドル",
    "ko": "마이너스,퍼센트,유로,달러",
}
CURRENCIES = "€$£₽"
SCALES = ("1e3", "1e6", "1e9")
# Other ways to write a sign. A full stop may follow.
ALIASES = {
    "€": "EUR Euro euro euros евро",
    "$": "USD Dollar dollars dólares долл",
    "₽": "руб",
    "km": "км",
    "km2": "км2",
    "km/h": "км/ч",
    "m": "м",
    "m2": "м2 qm",
    "cm": "см",
    "mm": "мм",
    "kg": "кг",
    "°C": "°С",
    "1e3": "Tsd тыс",
    "1e6": "Mio Mill Million Millionen million millions millón millones млн",
    "1e9": "Mrd Milliarde Milliarden milliard milliards млрд",
}
KOPECKS = ["копейка", "копейки", "копеек"]
MONTHS = {
    "de": "januar februar märz april mai juni juli august september oktober november dezember",
    "fr": "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre "
    "diciembre",
    "ru": "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
}
# What marks an ordinal, or an inflected number. It repeats the end of the word; `º` is `o` by now.
SUFFIXES = {
    "de": r"s?te[mnrs]?",
    "fr": r"(?:i?[èe]me|er|[èe]?re|e)s?",
    "es": r"\.?(?:er|[rdtmvn]?[oa]s?)",
    "ru": r"-[а-я]{1,3}|[ое]?го|[ыо]?й|х|ти",
    "it": r"[oa]",
    "pt": r"\.?[oa]",
    "nl": r"e|de|ste",
}
ORDINAL_DOTS = ("de", "da", "no", "fi", "cs", "sk", "pl", "hu", "tr", "hr", "sl", "et", "lv")
RANGE_WORDS = {"de": "bis", "fr": "à", "es": "a"}
POINT_WORDS = {"zh": "点", "yue": "點", "ja": "点", "ko": "점", "th": "จุด", "ru": "запятая"}
# The other languages write a decimal comma.
DECIMAL_POINT = "en zh ja ko th hi he ta yue ms fil sw my km lo ne am ga cy mt ar fa".split()
PERCENT_FIRST = ("tr", "zh")
HUNDREDS_IN_YEARS = ("de", "nl", "sv", "da", "no")


def sign_words(language: str) -> dict[str, list[str]]:
    """The forms of the word for each sign that we can read in a language."""
    forms = (word.split("|") for word in _SIGN_WORDS.get(language, "").split(",") if word)
    return dict(zip(_SIGNS, forms, strict=False))
