import numpy
import shapely

from hgs_gateway.sources.index.storage import corners


def test_what_corners_decide_is_true_and_is_most_cases():
    chance = numpy.random.default_rng(1)
    sizes = 10.0 ** chance.integers(-5, 2, (4000, 1, 1))
    shapes = shapely.polygons((150, 60) + sizes * chance.uniform(-1, 1, (4000, 4, 2)))
    shapes = shapes[shapely.is_valid(shapes)]
    held = corners.corners_of([*shapely.to_wkb(shapes)]).reshape(-1, 8)
    envelopes = [*shapely.bounds(shapes).T.astype("f4")]
    is_plain = shapely.equals(shapes, shapely.convex_hull(shapes)) & (shapely.area(shapes) > 0.1)
    for box in (
        (150, 60, 170, 80),
        (149.9, 59, 150.3, 59.7),
        (150.00001, 60, 150.00002, 61),
        (0, 0, 149, 59.9),
    ):
        is_sure, is_apart = corners.sift(held, envelopes, box, 1e-4)
        touches = shapely.intersects(shapes, shapely.box(*box))
        assert touches[is_sure].all()
        assert not touches[is_apart].any()
        assert is_apart.any()
    is_sure, is_apart = corners.sift(held, envelopes, (150, 60, 170, 80), 1e-4)
    is_near = shapely.intersects(shapely.envelope(shapes), shapely.box(150, 60, 170, 80))
    assert (is_sure | is_apart)[is_plain & is_near].mean() > 0.9
