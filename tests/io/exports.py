"""Tables as people export them, drawn from a seed. Each schema is a function of a `Day`."""

import numpy as np

WORDS = ["tea", "jam", "rye", "oat", "fig", "nut", "egg", "ham", "cod", "gin"]
PEOPLE = ["Ann", "Mary", "Lee", "Mary Ann", "Lee Ann", "Bo", "Jo Lee", "Al", "Al Bo", "Jo"]


class Day:
    """One day's values, for `rows` rows."""

    def __init__(self, seed, rows):
        self.random, self.rows = np.random.default_rng([seed, rows]), rows
        self.range = int(self.random.choice([3, 8, 50, 1000]))

    def numbers(self, low, high):
        return self.random.integers(low, high + 1, self.rows)

    def ids(self, form="{}", first=1):
        return [form.format(each) for each in self.numbers(first, first + self.range)]

    def hashes(self):
        return [self.random.bytes(16).hex() for _ in range(self.rows)]

    def among(self, values):
        return self.random.choice(values, self.rows)

    def counts(self):
        return self.random.geometric(self.random.choice([0.05, 0.3, 0.7]), self.rows)

    def ratings(self):
        return self.among([1, 2, 3, 4, 5])

    def amounts(self):
        return [f"{each:.2f}" for each in self.random.exponential(20, self.rows)]

    def codes(self):
        return self.among(["250.01", "401.9", "272.4", "530.81", "311.0", "786.50"])

    def dates(self):
        return np.datetime64("2026-01-01") + self.numbers(0, 60)

    def times(self):
        return np.sort(self.numbers(1_700_000_000, 1_760_000_000))

    def serials(self, first=1):
        return np.arange(first, first + self.rows)

    def parents(self):
        return (self.random.random(self.rows) * np.arange(1, self.rows + 1)).astype(int)


# The edges of each run from its first column to its second.
SCHEMAS = {
    "store,product,units": lambda day: (day.ids(), day.among(WORDS), day.counts()),
    "store,sku,units": lambda day: (day.ids(), day.ids("P{}"), day.counts()),
    "user,item,rating": lambda day: (day.ids(), day.ids(), day.ratings()),
    "user,film,rating,time": lambda day: (day.ids(), day.ids("tt{}"), day.ratings(), day.times()),
    "src,dst,flag": lambda day: (day.ids(first=0), day.ids(first=0), day.among([0, 1])),
    "patient,diagnosis,visits": lambda day: (day.ids(), day.codes(), day.counts()),
    "section,cites,count": lambda day: (day.ids("{}.1"), day.ids("1.{}"), day.counts()),
    "author,paper": lambda day: (day.among(PEOPLE), day.ids("1706.{:05}")),
    "doctor,provider": lambda day: (day.ids(), day.ids(first=1_003_000_000)),
    "caller,callee,seconds": lambda day: (
        day.ids(first=1_555_000_000),
        day.ids(first=1_555_000_000),
        day.counts(),
    ),
    "account,payee,amount": lambda day: (
        day.ids(first=10**15),
        day.ids(first=10**15),
        day.amounts(),
    ),
    "employee,manager,amount": lambda day: (day.serials(), day.parents(), day.counts()),
    "order,customer,units": lambda day: (day.serials(0), day.ids(), day.counts()),
    "invoice,customer,amount": lambda day: (day.serials(50_000), day.ids("C{}"), day.amounts()),
    "device,session": lambda day: (day.hashes(), day.hashes()),
    "visitor,page": lambda day: (day.ids("u{}", day.rows**2), day.ids("/p/{}.html")),
    "person,day": lambda day: (day.ids("u{}"), day.dates()),
    "day,store,units": lambda day: (day.dates(), day.ids("S{}"), day.counts()),
    "customer,day,units": lambda day: (day.ids(), day.dates(), day.counts()),
    "from,to,day": lambda day: (day.ids("n{}"), day.ids("n{}"), day.dates()),
    "person,friend": lambda day: (day.among(PEOPLE), day.among(PEOPLE)),
    "person,food,meal": lambda day: (day.among(PEOPLE), day.among(WORDS), day.among(["am", "pm"])),
}


def export(schema, seed, rows, separator, has_header):
    """The file's text, and the edges that its author means."""
    cells = [list(map(str, row)) for row in zip(*SCHEMAS[schema](Day(seed, rows)), strict=True)]
    lines = [schema.split(",")] * has_header + cells
    return "".join(separator.join(row) + "\n" for row in lines), {tuple(row[:2]) for row in cells}
