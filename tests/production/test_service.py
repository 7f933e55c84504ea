from concurrent.futures import ThreadPoolExecutor

import pytest
import tiltcast as tc
from serving import REQUEST, connect, post, running_service


@pytest.fixture(scope="module")
def ask():
    for package in ("fastapi", "gunicorn", "uvicorn_worker"):
        pytest.importorskip(package)
    with running_service(workers=2) as port:

        def ask(request):
            with connect(port) as connection:
                return post(connection, request)

        yield ask


def test_many_clients_get_what_the_library_gives(ask):
    h = tc.Hierarchy.from_children({"US": ["West", "East"], "West": ["CA", "OR"], "East": ["NY", "NJ"]})
    bottom = tc.NegativeBinomial([31, 4.5, 18, 7], [8, 3, 6, float("inf")])
    totals = range(50, 90)
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(ask, [{**REQUEST, "upper": {"US": {"mean": total}}} for total in totals]))
    for total, answer in zip(totals, answers, strict=True):
        forecast = tc.reconcile(h, bottom, {"US": tc.Poisson(total)})
        rows = zip(h.nodes, forecast.mean(), forecast.quantile([0.05, 0.5, 0.95]).tolist(), strict=True)
        nodes = {node: {"mean": mean, "quantiles": quantiles} for node, mean, quantiles in rows}
        assert answer == (200, nodes)


def test_the_aggregates_are_optional(ask):
    status, body = ask({"bottom": REQUEST["bottom"]})
    assert (status, body["US"]["mean"]) == (200, pytest.approx(60.5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bottom": {"CA": {"mean": 1}}}, "no forecast for the leaves 'OR', 'NY', 'NJ'"),
        ({"upper": {"Mars": {"mean": 1}}}, "'Mars'"),
        ({"upper": {"US": {"mean": 1e12}}}, "less than or equal to"),
        ({"levels": [1.0]}, "less than 1"),
    ],
)
def test_a_bad_request_is_told_why(ask, change, cause):
    status, body = ask({**REQUEST, **change})
    assert status == 422
    assert cause in str(body["detail"])
