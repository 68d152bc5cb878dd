"""Match typed words to names, forgiving umlauts, punctuation, the words' order and a wrong letter."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from rapidfuzz import fuzz, process
from rapidfuzz.distance import OSA, Prefix

# What a word counts for, against 1 for the very word, if it starts a word or stands within one.
_STARTS, _WITHIN = 0.9, 0.7
# The same for a word with one letter wrong, and with two. Shorter words than these must be right.
_MISSPELT = ((0.75, 4), (0.55, 8))
# The factor on a word that is not in the name, but among the further words.
_FURTHER = 0.8
# Words that say what kind of group is meant, and need not be in its name.
KIND_WORDS = {
    "farm": ("windpark", "wp", "windfeld", "windfarm", "wind", "farm", "park"),
    "municipality": ("gemeinde", "stadt", "amt", "municipality", "town"),
    "district": ("kreis", "landkreis", "lk", "district"),
}
_OPTIONAL = (*(word for words in KIND_WORDS.values() for word in words), "in", "bei", "near")
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_WITHOUT_MARKS = str.maketrans("äöü", "aou")


def words_of(text: str, *, bare: bool = False) -> list[str]:
    """Return the words of `text` in lower case without accents. An ü becomes ue, or u if `bare`."""
    text = unicodedata.normalize("NFC", text).casefold()
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text.translate(_WITHOUT_MARKS if bare else _SPELLED_OUT))
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", text)


def _spellings(text: str) -> set[str]:
    """Return all words by which `text` can be found: "E-82" gives e, 82 and e82."""
    texts = {text, text.replace("-", "")}
    return {word for one in texts for bare in {False, not one.isascii()} for word in words_of(one, bare=bare)}


class NameIndex:
    """Finds entries by their `names`, or by the `further` texts of each, such as its places."""

    def __init__(self, names: Sequence[str], further: Iterable[Iterable[str]]) -> None:
        self._joined = [["".join(words_of(name, bare=bare)) for name in names] for bare in (False, True)]
        numbers: dict[str, int] = {}
        known: dict[str, list[int]] = {}

        def numbered(text: str) -> list[int]:
            if text not in known:
                known[text] = [numbers.setdefault(word, len(numbers)) for word in _spellings(text)]
            return known[text]

        rows = [
            (entry, word, weight)
            for entry, (name, texts) in enumerate(zip(names, further, strict=True))
            for text, weight in ((name, 1), *((text, _FURTHER) for text in texts))
            for word in numbered(text)
        ]
        entry, word, self._weight = np.array(rows, float).reshape(-1, 3).T
        self._entry, self._word, self._words = entry.astype(int), word.astype(int), list(numbers)
        self._lengths = np.array([len(word) for word in numbers])

    def scores(self, text: str) -> np.ndarray:
        """Return how well each entry answers `text`; 0 if not at all.

        An entry matches if it has all words, or if its whole name is nearly `text`. Those come first.
        """
        words = words_of(text)
        needed = [word for word in words if word not in _OPTIONAL] or words
        if not needed or not self._words:
            return np.zeros(len(self._joined[0]))
        each = np.array([self._of_word(word) for word in dict.fromkeys(needed)])
        scores = by_words = each.mean(axis=0) * each.all(axis=0)
        wholes = {"".join(words): 2.0, "".join(needed): 1.9} if needed != words else {"".join(words): 2.0}
        for whole, worth in wholes.items():
            wrong = np.minimum(*(_distances(whole, joined) for joined in self._joined))
            allowed = (len(whole) >= 3) + (len(whole) >= 12)
            scores = np.maximum(scores, (wrong <= allowed) * (worth / (1 + 0.9 * wrong) + 0.2 * by_words))
        return scores

    def _of_word(self, word: str) -> np.ndarray:
        """Return what the best of each entry's words counts for as `word`."""
        wrong, worth = _distances(word, self._words), np.zeros(len(self._words))
        # In a number, another digit is another thing.
        for count, (value, least_letters) in enumerate(_MISSPELT if word.isalpha() else (), 1):
            worth[(wrong == count) & (len(word) >= least_letters)] = value
        within = process.cdist([word], self._words, scorer=fuzz.partial_ratio, score_cutoff=100)[0] > 0
        worth = np.maximum(worth, _WITHIN * (within & (self._lengths > len(word))))
        worth[process.cdist([word], self._words, scorer=Prefix.similarity)[0] == len(word)] = _STARTS
        worth[wrong == 0] = 1
        best = np.zeros(len(self._joined[0]))
        found = np.flatnonzero(worth[self._word])
        np.maximum.at(best, self._entry[found], worth[self._word[found]] * self._weight[found])
        return best


def _distances(word: str, words: list[str]) -> np.ndarray:
    """Return the number of wrong, missing, extra or swapped letters from `word` to each; 3 for any more."""
    return process.cdist([word], words, scorer=OSA.distance, score_cutoff=2)[0]
