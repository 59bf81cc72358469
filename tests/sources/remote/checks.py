"""Front an API, and compare what it gives with brute force."""

import random
from dataclasses import replace

from hgs_gateway.engine import planner
from hgs_gateway.model.deadline import Deadline
from tests.sources import synthetic


def fronting(gateway, url, more=""):
    return gateway(f'[catalogues.far]\nsource = "{url}"\n{more}')


def assert_agrees(source, truth, searches):
    chance, sizes = random.Random(1), set()
    for _ in range(searches):
        query = synthetic.query(chance, source.layout().text_fields)
        if chance.random() < 0.5:
            query = replace(query, resume=chance.choice(truth).position, limit=chance.choice([1, 7, 100]))
        matching = [record for record in truth if query.matches(record)]
        if not query.resume and chance.random() < 0.4:
            query = replace(query, order=synthetic.order(chance), limit=chance.choice([1, 7, 100]))
            matching = synthetic.in_order(matching, query.order)
            assert planner.count(source, replace(query, limit=None), Deadline()) == (
                len(matching),
                True,
            )
            if matching:
                middle = chance.choice(matching)
                query = replace(query, resume=middle.position, resume_values=query.sort_values(middle))
        wanted = [record.position for record in matching if query.is_ahead(record)][: query.limit]
        assert [record.position for record in planner.matches(source, query, Deadline())] == wanted, query
        sizes.add(min(len(wanted), 2))
    assert sizes >= {0, 2}
